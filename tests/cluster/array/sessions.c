/* The array's controllers and sessions: which login ends which session, and when. */
#include "array/internal.h"
#include "engine/arena.h"
#include "hosts/host.h"

enum {
    COMMAND_WINDOW = 32
};

struct array array;

void array_reset(struct dice dice)
{
    array = (struct array){.dice = dice};
    list_init(&array.sessions);
    list_init(&array.tasks);
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        disk_init(&array.disks[lun], lun, &array.dice);
        disk_init(&array.twins[lun], lun, &array.dice);
    }
}

struct session *array_accept(struct wire *wire)
{
    if (wire->portal >= scenario.portal_count ||
        array.stops[scenario.portals[wire->portal].controller] > 0)
        return NULL;
    struct session *session = NEW(struct session);
    session->wire = wire;
    session->portal = &scenario.portals[wire->portal];
    session->stat_sn = (uint32_t)dice_roll(&wire->dice);
    session->immediate_data = session->initial_r2t = true;
    session->segment_length = DEFAULT_SEGMENT_LENGTH;
    list_append(&array.sessions, &session->link);
    return session;
}

uint8_t *session_answer(struct session *session, enum opcode opcode, const uint8_t *request,
                        const void *data, uint32_t length)
{
    uint8_t *pdu = wire_answer(session->wire, BHS_SIZE + length + pdu_padding(length));
    pdu[BHS_OPCODE] = (uint8_t)opcode;
    pdu[BHS_FLAGS] = FLAG_FINAL;
    put_be24(pdu + BHS_DATA_LENGTH, length);
    pdu_put(pdu, BHS_ITT, pdu_get(request, BHS_ITT));
    pdu_put(pdu, BHS_STAT_SN, session->stat_sn);
    session->stat_sn += opcode != OP_R2T && opcode != OP_DATA_IN;
    pdu_put(pdu, BHS_EXP_CMD_SN, session->exp_cmd_sn);
    pdu_put(pdu, BHS_MAX_CMD_SN, session->exp_cmd_sn + COMMAND_WINDOW);
    if (length > 0)
        memcpy(pdu + BHS_SIZE, data, length);
    return pdu;
}

static void abort_tasks(const struct session *session)
{
    EACH_TASK(task) {
        if (task->session == session)
            task_abort(task, NULL);
    }
}

void session_end(struct session *session)
{
    if (session->state == SESSION_ENDED)
        return;
    session->state = SESSION_ENDED;
    list_remove(&session->link);
    abort_tasks(session);
    wire_hang_up(session->wire);
}

void array_lose(struct session *session)
{
    session_end(session);
    tasks_resume();
}

static bool replaces(const struct session *session, const struct session *other)
{
    const struct habits *habits = &scenario.habits;
    return other != session && other->is_identified && !other->is_discovery &&
           !session->is_discovery && !habits->keeps_duplicate_isids &&
           other->wire->host == session->wire->host &&
           memcmp(other->isid, session->isid, ISID_SIZE) == 0 &&
           other->portal->controller == session->portal->controller &&
           (other->portal->tag == session->portal->tag || habits->reinstates_across_groups);
}

void session_replace_others(const struct session *session)
{
    EACH_SESSION(other) {
        if (!replaces(session, other))
            continue;
        TELL(DETAIL_COMMANDS, "array", "the login on connection %u ends connection %u",
             session->wire->number, other->wire->number);
        session_end(other);
    }
}

bool session_inherits_tasks(const struct session *session)
{
    EACH_TASK(task) {
        if (task->session->state == SESSION_ENDED && replaces(session, task->session))
            return true;
    }
    return false;
}

void session_alert(struct session *session, uint32_t lun, enum answer attention)
{
    enum answer *pending = session->attentions[lun];
    size_t i = 0;
    while (i < MAX_ATTENTIONS - 1 && pending[i] != GOOD && pending[i] != attention)
        i++;
    if (i < MAX_ATTENTIONS - 1)
        pending[i] = attention;
}

static void logout_receive(struct session *session, const struct packet *packet)
{
    abort_tasks(session);
    EACH_TASK(task) {
        if (task->session == session) {
            session->postponed = packet;
            return;
        }
    }
    session_answer(session, OP_LOGOUT_RESPONSE, packet->bytes, NULL, 0);
    session_end(session);
}

static void ping_receive(struct session *session, const uint8_t *pdu)
{
    if (pdu_get(pdu, BHS_ITT) != RESERVED_TAG)
        pdu_put(session_answer(session, OP_NOP_IN, pdu, pdu + BHS_SIZE, pdu_data_length(pdu)),
                BHS_TTT, RESERVED_TAG);
}

static void serve(struct session *session, const struct packet *packet)
{
    switch (pdu_opcode(packet->bytes)) {
    case OP_LOGIN_REQUEST:
        login_receive(session, packet);
        break;
    case OP_TEXT_REQUEST:
        text_receive(session, packet);
        break;
    case OP_NOP_OUT:
        ping_receive(session, packet->bytes);
        break;
    case OP_SCSI_COMMAND:
        command_receive(session, packet);
        break;
    case OP_DATA_OUT:
        data_receive(session, packet);
        break;
    case OP_TMF_REQUEST:
        management_receive(session, packet);
        break;
    case OP_LOGOUT_REQUEST:
        logout_receive(session, packet);
        break;
    default:
        convict("protocol", NOWHERE, "%s sent opcode %#x at level 0", session->wire->host->name,
                packet->bytes[BHS_OPCODE]);
        break;
    }
}

void array_receive(struct session *session, const struct packet *packet)
{
    if (session->state == SESSION_ENDED)
        return;
    const uint8_t *pdu = packet->bytes;
    session->heard_at = now();
    if (pdu_opcode(pdu) != OP_DATA_OUT)
        session->exp_cmd_sn = pdu_get(pdu, BHS_CMD_SN) + !(pdu[BHS_OPCODE] & OPCODE_IMMEDIATE);
    serve(session, packet);
    tasks_resume();
}

void sessions_resume(void)
{
    EACH_SESSION(session) {
        const struct packet *packet = session->postponed;
        session->postponed = NULL;
        if (packet)
            serve(session, packet);
    }
}

void array_stop_controller(uint32_t controller)
{
    array.stops[controller]++;
    EACH_SESSION(session) {
        if (session->portal->controller == controller)
            session_end(session);
    }
    EACH_TASK(task) {
        if (task->session->portal->controller == controller)
            task_forget(task);
    }
    tasks_resume();
}

void array_start_controller(uint32_t controller)
{
    array.stops[controller]--;
}

void array_set_access(struct disk *disk, enum port_state first, enum port_state second)
{
    static const char *const names[] = {"optimised", "non-optimised", "on standby",
                                        "unavailable", [TRANSITIONING] = "in transition"};
    TELL(DETAIL_BRIEF, "array", "LUN %u is %s on side 1, and %s on side 2", disk->lun, names[first],
         names[second]);
    disk->access[0] = first;
    disk->access[1] = second;
    EACH_SESSION(session) {
        if (first != TRANSITIONING)
            session_alert(session, disk->lun, ACCESS_CHANGED);
    }
    hosts_trouble_all();
}
