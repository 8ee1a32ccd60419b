/* The fence agent's texts: corosync.conf, corosync-cmapctl's output, and standard input. */
#include "fence/cluster.h"
#include "fence/parameters.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const uint8_t kind = take_byte(&input) % 3;
    AUTO_FREE char *text = terminated(input.bytes, input.left);
    AUTO_CLUSTER struct cluster cluster = {0};
    struct parameters parameters = {0};
    struct hf_error error = {0};
    if (kind == 0)
        cluster_parse_conf(&cluster, text, "file", &error);
    else if (kind == 1)
        cluster_parse_cmap(&cluster, text, &error);
    else
        parameters_from_text(&parameters, text, &error);
    REQUIRE(cluster.count <= CLUSTER_MAX_NODES && is_printable(error.message));
    parameters_clear(&parameters);
    return 0;
}
