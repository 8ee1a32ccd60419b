/* A saved target, in any encoding. What can be written back must read back the same. */
#include "config/saved_format.h"
#include "config/typed_file.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_TYPED_TEXT char *text = NULL;
    AUTO_TYPED_TEXT char *written = NULL;
    AUTO_SETTINGS struct settings settings = {0};
    AUTO_SETTINGS struct settings again = {0};
    struct hf_error error;
    if (typed_text_decode(data, size, "file", &text, &error) != HF_OK ||
        saved_parse(text, "/file", &settings, NULL, &error) != HF_OK ||
        saved_format(&settings, &written, &error) != HF_OK) {
        REQUIRE(is_printable(error.message));
        return 0;
    }
    REQUIRE(saved_parse(written, "/file", &again, NULL, NULL) == HF_OK);
    REQUIRE(again.count == settings.count);
    for (size_t i = 0; i < settings.count; i++) {
        const char *name = settings.items[i].name;
        REQUIRE(strcmp(settings_get(&again, name), settings_get(&settings, name)) == 0);
    }
    return 0;
}
