/* A line from the control socket, read both as a request and as a reply. */
#include "fuzz.h"
#include "service/control_protocol.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char name[CONTROL_MAX_NAME + 1];
    struct hf_error error;
    json_auto_t *arguments = NULL;
    if (protocol_decode_request((const char *)data, size, name, &arguments, &error) == HF_OK) {
        AUTO_FREE char *line = protocol_encode_request(name, arguments);
        json_auto_t *again = NULL;
        REQUIRE(line && strchr(line, '\n')[1] == '\0');
        REQUIRE(protocol_decode_request(line, strlen(line), name, &again, NULL) == HF_OK);
        REQUIRE(json_equal(arguments, again));
    } else {
        AUTO_FREE char *line = protocol_encode_error(&error, false);
        REQUIRE(line != NULL);
    }

    json_auto_t *result = NULL;
    bool retry = false;
    if (protocol_decode_reply((const char *)data, size, &result, &retry, &error) != HF_OK)
        REQUIRE(is_printable(error.message));
    return 0;
}
