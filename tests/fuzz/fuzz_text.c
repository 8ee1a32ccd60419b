/* Key=value text, the values in it (CHAP's too), and the trace of a PDU. Input: a whole PDU. */
#include "fuzz.h"
#include "session/chap.h"
#include "wire/trace.h"

static void check_binary(const char *value)
{
    uint8_t bytes[MAX_CHAP_BINARY];
    uint8_t again[MAX_CHAP_BINARY];
    const size_t length = text_parse_binary(value, bytes, sizeof(bytes));
    if (length == 0)
        return;
    struct text_buffer buffer = {.limit = SIZE_MAX / 4};
    text_add_binary(&buffer, "K", bytes, length);
    REQUIRE(text_parse_binary(buffer.bytes + 2, again, length) == length);
    REQUIRE(memcmp(bytes, again, length) == 0);
    text_release(&buffer);
}

static void check_portal(const char *value)
{
    struct portal portal;
    struct portal again;
    int32_t group = 0;
    char text[PORTAL_TEXT_SIZE];
    if (portal_parse(value, &portal, &group, NULL) != HF_OK)
        return;
    REQUIRE(is_printable(portal_format(&portal, text)));
    REQUIRE(portal_parse(text, &again, NULL, NULL) == HF_OK && portal_equal(&portal, &again));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < BHS_SIZE)
        return 0;
    const size_t length = size - BHS_SIZE;
    uint8_t bhs[BHS_SIZE];
    memcpy(bhs, data, BHS_SIZE);
    put_be24(bhs + BHS_DATA_LENGTH, (uint32_t)length);
    const size_t room = (size_t)data[BHS_DATA_LENGTH] * 4 + 1;
    AUTO_FREE char *line = malloc(room);
    pdu_describe(line, room, bhs, data + BHS_SIZE);
    REQUIRE(is_printable(line));

    AUTO_FREE char *text = terminated(data + BHS_SIZE, length);
    struct text_reader reader = {text, length};
    struct text_pair pair;
    for (enum text_item item; (item = text_read(&reader, &pair)) != TEXT_END;) {
        uint64_t number = 0;
        if (item != TEXT_PAIR)
            continue;
        if (text_parse_number(pair.value, &number))
            REQUIRE(number == strtoull(pair.value, NULL, strpbrk(pair.value, "xX") ? 16 : 10));
        check_binary(pair.value);
        check_portal(pair.value);
    }
    return 0;
}
