/* Folders of a test's own, in place of the three that Holdfast would use. */
#pragma once

/* For tcase_add_checked_fixture(). They also set the initiator name. */
void scratch_set_up(void);
void scratch_tear_down(void);

/* The path of a file beside those folders. It lasts for the next few calls. */
const char *scratch_path(const char *name);
void scratch_write(const char *path, const char *text);
