/* libholdfast, an iSCSI initiator. context.h states the rules that all calls share. */
#ifndef HOLDFAST_HOLDFAST_H
#define HOLDFAST_HOLDFAST_H

#include <holdfast/context.h>
#include <holdfast/discovery.h>
#include <holdfast/error.h>
#include <holdfast/lun.h>
#include <holdfast/options.h>
#include <holdfast/reservation.h>
#include <holdfast/scsi.h>
#include <holdfast/target.h>

#endif
