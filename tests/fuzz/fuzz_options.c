/* URLs and the other options. Input: name=value pairs, each with its NUL. */
#include "fuzz.h"
#include "net/options.h"
#include "wire/text.h"

static void check_url(const char *url)
{
    struct hf_options *again = hf_options_new();
    REQUIRE(is_printable(url) && hf_options_set(again, "url", url, NULL) == HF_OK);
    REQUIRE(strcmp(hf_options_get(again, "url"), url) == 0);
    REQUIRE(again->session.initiator.secret_length + again->session.target.secret_length == 0);
    hf_options_free(again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_FREE char *text = terminated(data, size);
    struct hf_options *options = hf_options_new();
    struct text_reader reader = {text, size};
    struct text_pair pair;
    struct hf_error error;
    while (text_read(&reader, &pair) == TEXT_PAIR)
        if (hf_options_set(options, pair.key, pair.value, &error) != HF_OK)
            REQUIRE(error.status == HF_ERR_USAGE && is_printable(error.message));
    options_check(options, false, &error);
    if (hf_options_get(options, "url"))
        check_url(hf_options_get(options, "url"));
    hf_options_free(options);
    return 0;
}
