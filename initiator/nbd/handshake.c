/* Answers the options of an NBD client's negotiation. */
#include "nbd/handshake.h"

#include "base/bytes.h"
#include "base/util.h"
#include "nbd/protocol.h"
#include "nbd/server.h"

static const char ALLOCATION_CONTEXT[] = "base:allocation";

/* What is left of an option's data. Reading past its end gives nothing and sets `overrun`. */
struct fields {
    const uint8_t *bytes;
    size_t length;
    bool overrun;
};

static struct fields take_bytes(struct fields *from, size_t length)
{
    if (length > from->length) {
        from->overrun = true;
        length = 0;
    }
    const struct fields taken = {.bytes = from->bytes, .length = length};
    from->bytes += length;
    from->length -= length;
    return taken;
}

static uint16_t take_be16(struct fields *from)
{
    const struct fields taken = take_bytes(from, sizeof(uint16_t));
    return taken.length ? get_be16(taken.bytes) : 0;
}

static uint32_t take_be32(struct fields *from)
{
    const struct fields taken = take_bytes(from, sizeof(uint32_t));
    return taken.length ? get_be32(taken.bytes) : 0;
}

static struct fields take_string(struct fields *from)
{
    return take_bytes(from, take_be32(from));
}

static bool string_is(struct fields string, const char *text)
{
    return string.length == strlen(text) && memcmp(string.bytes, text, string.length) == 0;
}

static void end(struct handshake *handshake, const char *refusal)
{
    handshake->state = HANDSHAKE_ENDED;
    handshake->refusal = refusal;
}

static void emit(struct handshake *handshake, const void *bytes, size_t length)
{
    if (handshake->state == HANDSHAKE_ENDED || length == 0)
        return;
    const size_t needed = handshake->output_length + length;
    if (needed > handshake->output_capacity) {
        uint8_t *larger = realloc(handshake->output, 2 * needed);
        if (!larger) {
            handshake->output_length = 0;
            end(handshake, "there is no memory for its handshake");
            return;
        }
        handshake->output = larger;
        handshake->output_capacity = 2 * needed;
    }
    memcpy(handshake->output + handshake->output_length, bytes, length);
    handshake->output_length = needed;
}

/* Every reply is some fixed fields followed by a string. */
static void reply(struct handshake *handshake, uint32_t type, const uint8_t *fixed,
                  size_t fixed_length, const char *text)
{
    uint8_t header[NBD_OPTION_REPLY_HEADER_SIZE];
    put_be64(header, NBD_OPTION_REPLY_MAGIC);
    put_be32(header + 8, handshake->option);
    put_be32(header + 12, type);
    put_be32(header + 16, (uint32_t)(fixed_length + strlen(text)));
    emit(handshake, header, sizeof(header));
    emit(handshake, fixed, fixed_length);
    emit(handshake, text, strlen(text));
}

static void acknowledge(struct handshake *handshake)
{
    reply(handshake, NBD_REP_ACK, NULL, 0, "");
}

static void refuse(struct handshake *handshake, uint32_t type, const char *message)
{
    reply(handshake, type, NULL, 0, message);
}

static void agree(struct handshake *handshake, struct hf_lun *lun)
{
    const struct hf_lun_info *info = hf_lun_info(lun);
    handshake->terms.lun = lun;
    handshake->terms.size = info->size;
    handshake->terms.read_only = info->read_only;
    handshake->terms.block_status = handshake->context_lun == lun;
    if (handshake->state != HANDSHAKE_ENDED)
        handshake->state = HANDSHAKE_AGREED;
}

static void put_size_and_flags(const struct handshake *handshake, struct hf_lun *lun,
                               uint8_t bytes[10])
{
    put_be64(bytes, hf_lun_info(lun)->size);
    put_be16(bytes + 8,
             nbd_export_flags(lun) | (handshake->terms.structured ? NBD_FLAG_SEND_DF : 0));
}

static void answer_export_name(struct handshake *handshake, struct fields name)
{
    struct hf_lun *lun = export_find(handshake->target, name.bytes, name.length);
    if (!lun) {
        end(handshake, "it asked for an export that does not exist");
        return;
    }
    uint8_t answer[10 + NBD_EXPORT_NAME_PADDING] = {0};
    put_size_and_flags(handshake, lun, answer);
    emit(handshake, answer, handshake->client_flags & NBD_FLAG_NO_ZEROES ? 10 : sizeof(answer));
    agree(handshake, lun);
}

static void answer_list(struct handshake *handshake)
{
    struct hf_lun *lun;
    for (size_t i = 0; (lun = hf_target_lun_at(handshake->target, i)); i++) {
        if (!export_is_offered(lun))
            continue;
        char text[EXPORT_NAME_SIZE + EXPORT_DESCRIPTION_SIZE];
        uint8_t name_length[4];
        export_name(lun, text);
        put_be32(name_length, (uint32_t)strlen(text));
        export_describe(lun, text + strlen(text));
        reply(handshake, NBD_REP_SERVER, name_length, sizeof(name_length), text);
    }
    acknowledge(handshake);
}

/* Refuses the option, and returns NULL, unless `rest` was read exactly and the export exists. */
static struct hf_lun *named_export(struct handshake *handshake, struct fields name,
                                   struct fields rest)
{
    if (rest.overrun || rest.length) {
        refuse(handshake, NBD_REP_ERR_INVALID, "the option's fields do not add up to its length");
        return NULL;
    }
    struct hf_lun *lun = export_find(handshake->target, name.bytes, name.length);
    if (!lun)
        refuse(handshake, NBD_REP_ERR_UNKNOWN,
               "no such export: an export's name is the LUN number of a disk, in decimal");
    return lun;
}

static void send_info(struct handshake *handshake, struct hf_lun *lun, enum nbd_info type)
{
    uint8_t fixed[14];
    size_t fixed_length = 2;
    char text[EXPORT_DESCRIPTION_SIZE] = "";
    put_be16(fixed, (uint16_t)type);
    switch (type) {
    case NBD_INFO_EXPORT:
        put_size_and_flags(handshake, lun, fixed + 2);
        fixed_length = 12;
        break;
    case NBD_INFO_NAME:
        export_name(lun, text);
        break;
    case NBD_INFO_DESCRIPTION:
        export_describe(lun, text);
        break;
    case NBD_INFO_BLOCK_SIZE:
        put_be32(fixed + 2, 1); /* the library does the read-modify-write */
        put_be32(fixed + 6, export_preferred_block_size(lun));
        put_be32(fixed + 10, handshake->terms.max_payload);
        fixed_length = 14;
        break;
    }
    reply(handshake, NBD_REP_INFO, fixed, fixed_length, text);
}

static void answer_info(struct handshake *handshake, struct fields data)
{
    const struct fields name = take_string(&data);
    bool wanted[NBD_INFO_BLOCK_SIZE + 1] = {[NBD_INFO_EXPORT] = true, [NBD_INFO_BLOCK_SIZE] = true};
    for (uint16_t count = take_be16(&data); count > 0 && !data.overrun; count--) {
        const uint16_t type = take_be16(&data);
        if (type < ARRAY_SIZE(wanted))
            wanted[type] = true;
    }
    struct hf_lun *lun = named_export(handshake, name, data);
    if (!lun)
        return;
    for (size_t type = 0; type < ARRAY_SIZE(wanted); type++) {
        if (wanted[type])
            send_info(handshake, lun, (enum nbd_info)type);
    }
    acknowledge(handshake);
    if (handshake->option == NBD_OPT_GO)
        agree(handshake, lun);
}

static void answer_meta_context(struct handshake *handshake, struct fields data)
{
    const bool selects = handshake->option == NBD_OPT_SET_META_CONTEXT;
    if (selects) {
        handshake->context_lun = NULL; /* even when the option fails */
        if (!handshake->terms.structured) {
            refuse(handshake, NBD_REP_ERR_INVALID, "negotiate structured replies first");
            return;
        }
    }
    const struct fields name = take_string(&data);
    uint32_t count = take_be32(&data);
    bool matches = !selects && count == 0;
    for (; count > 0 && !data.overrun; count--) {
        const struct fields query = take_string(&data);
        matches |= string_is(query, ALLOCATION_CONTEXT) || (!selects && string_is(query, "base:"));
    }
    struct hf_lun *lun = named_export(handshake, name, data);
    if (!lun)
        return;
    if (matches) {
        uint8_t id[4];
        put_be32(id, selects ? ALLOCATION_CONTEXT_ID : 0);
        reply(handshake, NBD_REP_META_CONTEXT, id, sizeof(id), ALLOCATION_CONTEXT);
        if (selects)
            handshake->context_lun = lun;
    }
    acknowledge(handshake);
}

static bool expect_no_data(struct handshake *handshake, struct fields data)
{
    if (data.length)
        refuse(handshake, NBD_REP_ERR_INVALID, "this option takes no data");
    return data.length == 0;
}

static void answer_option(struct handshake *handshake, struct fields data)
{
    switch (handshake->option) {
    case NBD_OPT_EXPORT_NAME:
        answer_export_name(handshake, data);
        break;
    case NBD_OPT_ABORT:
        acknowledge(handshake);
        end(handshake, NULL);
        break;
    case NBD_OPT_LIST:
        if (expect_no_data(handshake, data))
            answer_list(handshake);
        break;
    case NBD_OPT_INFO:
    case NBD_OPT_GO:
        answer_info(handshake, data);
        break;
    case NBD_OPT_STRUCTURED_REPLY:
        if (expect_no_data(handshake, data)) {
            handshake->terms.structured = true;
            acknowledge(handshake);
        }
        break;
    case NBD_OPT_LIST_META_CONTEXT:
    case NBD_OPT_SET_META_CONTEXT:
        answer_meta_context(handshake, data);
        break;
    default:
        refuse(handshake, NBD_REP_ERR_UNSUP, "this option is not supported");
    }
}

static size_t receive_option(struct handshake *handshake, const uint8_t *bytes, size_t length)
{
    if (length < NBD_OPTION_HEADER_SIZE)
        return 0;
    handshake->option = get_be32(bytes + 8);
    const struct fields data = {.bytes = bytes + NBD_OPTION_HEADER_SIZE,
                                .length = get_be32(bytes + 12)};
    if (get_be64(bytes) != NBD_OPTION_MAGIC) {
        end(handshake, "it sent an option with a wrong magic number");
    } else if (data.length > NBD_MAX_OPTION_LENGTH || handshake->option_count == NBD_MAX_OPTIONS) {
        if (handshake->option != NBD_OPT_EXPORT_NAME)
            refuse(handshake, NBD_REP_ERR_TOO_BIG, "the limit is 65536 options of 16 KiB each");
        end(handshake, "it went past the limit of 65536 options of 16 KiB each");
    } else if (length - NBD_OPTION_HEADER_SIZE < data.length) {
        return 0;
    } else {
        handshake->option_count++;
        answer_option(handshake, data);
        return NBD_OPTION_HEADER_SIZE + data.length;
    }
    return length;
}

static size_t receive_flags(struct handshake *handshake, const uint8_t *bytes, size_t length)
{
    if (length < sizeof(uint32_t))
        return 0;
    handshake->client_flags = get_be32(bytes);
    handshake->state = HANDSHAKE_OPTIONS;
    if (handshake->client_flags & ~(uint32_t)(NBD_FLAG_FIXED_NEWSTYLE | NBD_FLAG_NO_ZEROES))
        end(handshake, "it sent unknown handshake flags, so it may not be an NBD client");
    return sizeof(uint32_t);
}

size_t handshake_receive(struct handshake *handshake, const uint8_t *bytes, size_t length)
{
    switch (handshake->state) {
    case HANDSHAKE_FLAGS:
        return receive_flags(handshake, bytes, length);
    case HANDSHAKE_OPTIONS:
        return receive_option(handshake, bytes, length);
    default:
        return 0;
    }
}

void handshake_start(struct handshake *handshake, struct hf_target *target, uint32_t max_payload)
{
    *handshake = (struct handshake){.target = target, .terms.max_payload = max_payload};
    uint8_t greeting[NBD_GREETING_SIZE];
    put_be64(greeting, NBD_INIT_MAGIC);
    put_be64(greeting + 8, NBD_OPTION_MAGIC);
    put_be16(greeting + 16, NBD_FLAG_FIXED_NEWSTYLE | NBD_FLAG_NO_ZEROES);
    emit(handshake, greeting, sizeof(greeting));
}

void handshake_release(struct handshake *handshake)
{
    free(handshake->output);
    handshake->output = NULL;
    handshake->output_length = handshake->output_capacity = 0;
}
