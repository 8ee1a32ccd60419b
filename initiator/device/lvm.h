/* Letting LVM activate a volume group whose disks have come back. */
#pragma once

/*
 * LVM activates a group only the first time that it is complete, and nothing tells it of a disk
 * that went away: see lvmautoactivation(7). This drops its records of such disks and of their
 * groups.
 */
void lvm_forget_gone_disks(void);
