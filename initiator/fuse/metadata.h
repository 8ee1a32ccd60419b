/* The file system around the disk: a folder with one file. It needs no target. */
#pragma once

#include "fuse/queue.h"

#define DISK_FILE_NAME "disk"

/* Answers any request but I/O, for which it returns false. */
bool metadata_answer(struct queue_entry *entry);
