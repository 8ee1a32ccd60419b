/* The configuration of a path's session. */
#include "path/offer.h"

struct params path_offer(const struct path_set *set)
{
    struct params offer = set->options->session.offer;
    /* Such a session recovers no connection, and tasks that are kept for it delay a failover. */
    if (set->count > 1 && offer.max_connections == 1) {
        offer.error_recovery_level = MIN(offer.error_recovery_level, 1);
        offer.default_time2retain = 0;
    }
    return offer;
}

void path_configure(const struct path *path, struct session_config *config)
{
    const struct path_set *set = path->set;
    *config = set->options->session;
    memcpy(config->isid, path->isid, ISID_SIZE);
    memcpy(config->portals, path->portals, sizeof(config->portals));
    config->portal_count = path->portal_count;
    if (path->url) {
        memcpy(config->target_name, path_target_name(path), sizeof(config->target_name));
        account_apply(&path->url->account, config);
    }
    config->has_other_paths = set->count > 1;
    config->offer = path_offer(set);
}
