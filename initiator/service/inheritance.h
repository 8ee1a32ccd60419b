/*
 * The successor's side of a handover. What it was left belongs to the process, as the descriptors
 * themselves do.
 */
#pragma once

#include "service/module.h"

/* Takes what systemd has kept, if anything. Call it before whatever may fail or wait. */
void inheritance_from_systemd(void);
/* After the exec. `settings` receives those of the login. */
enum hf_status inheritance_from_exec(int file, struct settings *settings, struct hf_error *error);
/* Whether the last process of this login came to rest and handed over, so no write of it is left.
 */
bool inheritance_is_of(const struct service *service);
/* Before the login: names the disk of a device that an earlier process served. */
enum hf_status inheritance_expect_disk(struct service *service, uint64_t lun, const char *wwid,
                                       uint32_t block_size, struct hf_error *error);
/* A field of the predecessor's state, such as a module's hand_over() sets; or NULL. */
json_t *service_inherited(const char *name);
/*
 * Has the NBD server take the kernel's socket to the LUN, if one was left and the disk is the same.
 * Returns a duplicate of it, or -1.
 */
int inheritance_serve_kernel(struct service *service, uint64_t lun);
/* Likewise for all other clients. */
void inheritance_serve_clients(struct service *service);
/* Ends the kernel's sockets, which then waits as it does for a process that was killed. */
void inheritance_drop_kernel(void);
/* Ends every socket that was not taken. */
void inheritance_discard(void);
