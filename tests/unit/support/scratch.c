#include "unit/support/scratch.h"

#include <check.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char root[32];

const char *scratch_path(const char *name)
{
    static char paths[4][PATH_MAX];
    static size_t next;
    char *path = paths[next++ % 4];
    snprintf(path, PATH_MAX, "%s/%s", root, name);
    return path;
}

void scratch_write(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    ck_assert_ptr_nonnull(file);
    fputs(text, file);
    ck_assert_int_eq(fclose(file), 0);
}

void scratch_set_up(void)
{
    snprintf(root, sizeof(root), "/tmp/hf-unit-XXXXXX");
    ck_assert_ptr_nonnull(mkdtemp(root));
    setenv("HOLDFAST_CONFIG_DIR", scratch_path("config"), 1);
    setenv("HOLDFAST_STATE_DIR", scratch_path("state"), 1);
    setenv("HOLDFAST_RUNTIME_DIR", scratch_path("run"), 1);
    setenv("HOLDFAST_INITIATOR_NAME", "iqn.2026-01.test:host", 1);
}

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *where)
{
    (void)info, (void)type, (void)where;
    return remove(path);
}

void scratch_tear_down(void)
{
    ck_assert_int_eq(nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
}
