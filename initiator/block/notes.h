/*
 * What has been observed of a disk that has several routes, as a line of text that the program may
 * store for the next process. Its words are parted by spaces, and their numbers are hexadecimal:
 *
 *   id=RANK:DIGEST                         one of the disk's designators
 *   same=ROUTE  other=ROUTE                a route that has the latest writes, or had other bytes
 *   wrote=OFFSET:LENGTH:BEFORE:AFTER       a written landmark, while some route may yet need it
 *   wwid=TEXT                              last, up to the end of the line
 *
 * Any other word is passed over.
 */
#pragma once

#include "scsi/inquiry.h"

struct lun;

/* Sets the LUN's verification from its `notes`. */
void notes_recall(struct lun *lun);
/* The disk that the LUN's `notes` are about. It has no designators when there are none. */
struct identification notes_identification(const struct lun *lun);
/* Hands the notes to the owner, if they have changed. */
void notes_update(struct lun *lun);
