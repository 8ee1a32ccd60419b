/* Input: a byte that chooses the portal that was asked, then its answer. */
#include "fuzz.h"
#include "net/send_targets.h"
#include "net/url.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct portal asked[] = {{"127.0.0.1", 3260}, {"a", 1}, {"fe80::1%lo", 3260}};
    struct input input = {data, size};
    const struct portal *portal = &asked[take_byte(&input) % ARRAY_SIZE(asked)];
    AUTO_FREE char *answer = terminated(input.bytes, input.left);
    struct hf_discovery *found = NULL;
    send_targets_parse(answer, input.left, portal, &found, NULL);

    const struct hf_discovery_entry *entry = NULL;
    for (size_t i = 0; (entry = hf_discovery_entry(found, i)); i++) {
        REQUIRE(is_printable(entry->target_name) && is_printable(entry->url));
        AUTO_FREE char *text = strdup(entry->url);
        struct url url;
        REQUIRE(url_parse(text, &url, NULL) == HF_OK && url.argument_count == 0 && !url.has_lun);
        REQUIRE(strcmp(url.target_name, entry->target_name) == 0);
    }
    hf_discovery_free(found);
    return 0;
}
