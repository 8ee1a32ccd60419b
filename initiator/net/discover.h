/* A discovery session that its starter can give up. */
#pragma once

#include <holdfast/discovery.h>

struct discoverer;

/*
 * As hf_discover_async(): asks the first portal, through the first "bind", whatever target the
 * options name. `*handle` is valid until `done` is called.
 */
enum hf_status discovery_start(struct hf_context *context, const struct hf_options *options,
                               struct hf_discovery **result, hf_done_fn *done, void *user,
                               struct discoverer **handle);
/* `done` will not be called. */
void discovery_cancel(struct discoverer *discoverer);
