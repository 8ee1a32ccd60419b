/* Whom to log in to, and how. */
#ifndef HOLDFAST_OPTIONS_H
#define HOLDFAST_OPTIONS_H

#include <holdfast/error.h>

#ifdef __cplusplus
extern "C" {
#endif

struct hf_options;

/* Returns NULL when memory runs out. */
struct hf_options *hf_options_new(void);
/* Wipes the secrets. */
void hf_options_free(struct hf_options *options);

/*
 * Sets an option by the name that holdfast(8) gives it; libholdfast(3) lists them.
 *
 *   url             iscsi://[user[%secret]@]host[:port][/target-name[/lun]], or host[:port]
 *   initiator-name  erl  sessions  connections  header-digest  data-digest  chap-algorithms
 *   user  secret  target-user  target-secret                        (also after "discovery-")
 *   read-only  trace  multipath  trust-wwid  probe-snack            (yes or no)
 *   timeout  hold  ping-interval  ping-timeout                      (seconds, fractions allowed)
 *   command-timeout  recovery-timeout                               (likewise)
 *   set (Key=Value)  quirk (NAME=on|off)  portal  bind              (each may be repeated)
 *   max-transfer                                                    (bytes, or with K or M)
 *   shared  lun-reset  proof-wait                                   (two switches, and seconds)
 *
 * A call that fails changes nothing.
 */
enum hf_status hf_options_set(struct hf_options *options, const char *name, const char *value,
                              struct hf_error *error);

/*
 * Returns a part of the URL, or NULL when it has none: "portal" (host:port), "target" or "lun";
 * "url" for the target's URL without credentials and LUN; or "initiator-name".
 */
const char *hf_options_get(const struct hf_options *options, const char *name);

/*
 * Supplies the ISID of a path, which is named by its portal, or by its URL if the target has
 * another name there; then by " from SOURCE", if bound, and " session N" from the second session
 * on. Path 0 is the URL's. A target knows a returning initiator by its ISID, so a program that
 * holds reservations, or may crash with writes in flight, stores them. The default is a random one.
 */
typedef enum hf_status hf_isid_fn(void *user, unsigned path_index, const char *path_name,
                                  uint8_t isid[6], struct hf_error *error);
void hf_options_set_isid_source(struct hf_options *options, hf_isid_fn *source, void *user);

#ifdef __cplusplus
}
#endif
#endif
