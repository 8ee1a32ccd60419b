/* The logins and the raw commands of a rehearsal's nodes. */
#include "cli/pr_actor.h"

#include <inttypes.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "cli/own_session.h"

enum {
    WRITE_10 = 0x2a,
    PERSISTENT_RESERVE_OUT = 0x5f,
    MODE_SELECT_6 = 0x15,
    PAGE_FORMAT = 0x10,
    PARAMETERS_SIZE = 24,

    STATUS_GOOD = 0x00,
    STATUS_CHECK_CONDITION = 0x02,
    STATUS_RESERVATION_CONFLICT = 0x18,
    KEY_ILLEGAL_REQUEST = 5,
    KEY_UNIT_ATTENTION = 6,
    MAX_UNIT_ATTENTIONS = 16,
    RANDOM_ISID = 0x80,
};

static enum hf_status give_isid(void *user, unsigned path_index, const char *path_name,
                                uint8_t isid[6], struct hf_error *error)
{
    (void)path_name;
    struct actor *actor = user;
    if (!actor->isid[0] && RAND_bytes(actor->isid, sizeof(actor->isid)) != 1)
        return error_set(error, HF_ERR_SYSTEM, "no random numbers for an ISID");
    actor->isid[0] = RANDOM_ISID;
    memcpy(isid, actor->isid, sizeof(actor->isid));
    isid[5] = (uint8_t)path_index;
    return HF_OK;
}

static enum hf_status make_options(const struct destination *destination, const char *portal,
                                   struct hf_options **options, struct hf_error *error)
{
    if (!portal)
        return destination_options(destination, options, error);
    struct destination one_path = *destination;
    AUTO_SETTINGS struct settings settings = {0};
    enum hf_status status = settings_merge(&settings, &destination->settings, error);
    settings_remove(&settings, "portal");
    settings_remove(&settings, "multipath");
    one_path.settings = settings;
    if (status == HF_OK)
        status = destination_options(&one_path, options, error);
    char url[1024];
    snprintf(url, sizeof(url), "iscsi://%s/%s", portal, destination->target_name);
    return status == HF_OK ? hf_options_set(*options, "url", url, error) : status;
}

enum hf_status actor_log_in(struct actor *actor, const struct destination *destination,
                            const char *portal, struct hf_error *error)
{
    actor_log_out(actor);
    struct hf_options *options = NULL;
    enum hf_status status = make_options(destination, portal, &options, error);
    if (status == HF_OK) {
        hf_options_set_isid_source(options, give_isid, actor);
        status = hf_options_set(options, "initiator-name", actor->name, error)
                     ?: hf_options_set(options, "hold", "10", error)
                     ?: hf_target_new(actor->context, options, &actor->target, error);
    }
    hf_options_free(options);
    if (status == HF_OK)
        status = own_session_log_in(destination, actor->context, actor->target, error);
    if (status != HF_OK)
        return status;
    actor->lun = hf_target_find_lun(actor->target, destination->lun);
    if (!actor->lun)
        return error_set(error, HF_ERR_NOT_FOUND, "the target shows %s no LUN %" PRIu64,
                         actor->name, destination->lun);
    return HF_OK;
}

void actor_log_out(struct actor *actor)
{
    if (actor->lun)
        hf_logout(actor->target, NULL);
    if (actor->target)
        hf_target_free(actor->target);
    actor->target = NULL;
    actor->lun = NULL;
}

static uint8_t sense_key(const struct hf_scsi_command *command)
{
    if (command->status != STATUS_CHECK_CONDITION || command->sense_length < 3)
        return 0;
    const bool is_descriptor = (command->sense[0] & 0x7e) == 0x72;
    return command->sense[is_descriptor ? 1 : 2] & 0x0f;
}

static enum hf_status send_raw(struct actor *actor, struct hf_scsi_command *command,
                               struct hf_error *error)
{
    command->size = sizeof(*command);
    for (int tries = 0; tries < MAX_UNIT_ATTENTIONS; tries++) {
        const enum hf_status status = hf_scsi(actor->lun, command, error);
        if (status != HF_OK || sense_key(command) != KEY_UNIT_ATTENTION)
            return status;
    }
    return error_set(error, HF_ERR_IO, "the device reports one unit attention after another");
}

enum hf_status actor_reserve_out(struct actor *actor, enum hf_pr_action action, uint64_t action_key,
                                 struct hf_error *error)
{
    const bool registers = action == HF_PR_REGISTER_IGNORE;
    uint8_t parameters[PARAMETERS_SIZE] = {0};
    put_be64(parameters, registers ? 0 : actor->key);
    put_be64(parameters + 8, action_key);
    struct hf_scsi_command command = {
        .cdb = {PERSISTENT_RESERVE_OUT, (uint8_t)action,
                registers ? 0 : HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY, [8] = PARAMETERS_SIZE},
        .direction = HF_DATA_OUT,
        .data = parameters,
        .length = sizeof(parameters),
    };
    const enum hf_status status = send_raw(actor, &command, error);
    if (status != HF_OK || command.status == STATUS_GOOD)
        return status;
    if (command.status == STATUS_RESERVATION_CONFLICT)
        return error_set(error, HF_ERR_CONFLICT, "the device answered with a reservation conflict");
    return error_set(error,
                     sense_key(&command) == KEY_ILLEGAL_REQUEST ? HF_ERR_UNSUPPORTED : HF_ERR_IO,
                     "the device refused action %d of PERSISTENT RESERVE OUT with status 0x%02x "
                     "and sense key %d",
                     action, command.status, sense_key(&command));
}

bool actor_is_on_lio(const struct actor *actor)
{
    const struct hf_quirk *quirk = NULL;
    for (size_t i = 0; (quirk = hf_target_quirk(actor->target, i)); i++) {
        if (quirk->active && strcmp(quirk->product, "LIO") == 0)
            return true;
    }
    return false;
}

enum hf_status actor_try_write(struct actor *actor, enum harmless_write kind, bool *refused,
                               struct hf_error *error)
{
    uint8_t header[4] = {0};
    struct hf_scsi_command command = {.cdb = {WRITE_10}};
    if (kind == EMPTY_MODE_SELECT)
        command =
            (struct hf_scsi_command){.cdb = {MODE_SELECT_6, PAGE_FORMAT, [4] = sizeof(header)},
                                     .direction = HF_DATA_OUT,
                                     .data = header,
                                     .length = sizeof(header)};
    const enum hf_status status = send_raw(actor, &command, error);
    *refused = command.status == STATUS_RESERVATION_CONFLICT;
    return status;
}
