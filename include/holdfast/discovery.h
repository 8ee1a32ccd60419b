/* Asking a portal which targets it knows (SendTargets). */
#ifndef HOLDFAST_DISCOVERY_H
#define HOLDFAST_DISCOVERY_H

#include <stddef.h>

#include <holdfast/context.h>
#include <holdfast/options.h>

#ifdef __cplusplus
extern "C" {
#endif

struct hf_discovery;

/*
 * One portal of one target. A target's entries are adjacent. The portal that was asked comes first,
 * even when the answer does not list it, as happens behind NAT; the others may be unreachable.
 */
struct hf_discovery_entry {
    const char *target_name;
    const char *portal;   /* host:port */
    const char *url;      /* safe to print, and accepted as the "url" option */
    int32_t portal_group; /* -1 when the target gave none */
};

/* Finishes within the "timeout" option. `*result` is NULL after a failure. */
enum hf_status hf_discover_async(struct hf_context *context, const struct hf_options *options,
                                 struct hf_discovery **result, hf_done_fn *done, void *user);
enum hf_status hf_discover(struct hf_context *context, const struct hf_options *options,
                           struct hf_discovery **result, struct hf_error *error);

/* Returns NULL past the last entry. */
const struct hf_discovery_entry *hf_discovery_entry(const struct hf_discovery *discovery,
                                                    size_t index);
void hf_discovery_free(struct hf_discovery *discovery);

#ifdef __cplusplus
}
#endif
#endif
