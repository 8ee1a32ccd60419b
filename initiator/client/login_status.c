/* Picks fields out of a login's status. */
#include "client/login_status.h"

#include <string.h>

const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

uint64_t number_at(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

bool flag_at(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

bool has_text_at(const json_t *object, const char *key, const char *text)
{
    return strcmp(text_at(object, key), text) == 0;
}

const json_t *status_find_lun(const json_t *login, uint64_t number)
{
    const json_t *luns = json_object_get(login, "luns");
    for (size_t i = 0; i < json_array_size(luns); i++) {
        if (number_at(json_array_get(luns, i), "lun") == number)
            return json_array_get(luns, i);
    }
    return NULL;
}

bool status_is_disk(const json_t *lun)
{
    return json_is_string(json_object_get(lun, "nbd_uri"));
}

bool status_is_serving(const json_t *login, uint64_t number)
{
    const json_t *lun = status_find_lun(login, number);
    return has_text_at(login, "state", "serving") && lun && !has_text_at(lun, "state", "holding");
}

bool status_is_any_disk(const json_t *lun)
{
    return status_is_disk(lun) ||
           (*text_at(lun, "problem") && !has_text_at(lun, "state", "removed"));
}
