/* A target on the fake array, and the words in which the tests speak of it. */
#pragma once

#include <holdfast/holdfast.h>

#include "fake/fake.h"
#include "unit/unit.h"

extern struct hf_context *context;
extern struct hf_options *options;
extern struct hf_target *target;
extern struct hf_lun *lun;     /* number 1, after log_in() */
extern struct fake_disk *disk; /* what answers there */
extern struct hf_error error;
extern uint8_t old_data[4096], new_data[4096], buffer[FAKE_SIZE];

/* The end of an asynchronous call: give `note` and one of these. */
struct result {
    bool done;
    struct hf_error error;
};

void note(void *user, const struct hf_error *failure);

void set_up(void);
void tear_down(void);
void set_option(const char *name, const char *value);
/* Adds portals 1 to count - 1 to the URL's. */
void use_portals(unsigned count);
void make_target(void);
/* Also empties the log of commands. */
void log_in(void);

/* Runs all that is due within this much virtual time. */
void pass(uint64_t span);
enum hf_status await(const struct result *result);
/* Starts writing old_data at 0 down portal 0, and kills that path before the answer. */
void strand_write(struct result *result);

size_t sent(uint8_t opcode);
size_t sent_through(unsigned portal, uint8_t opcode);
const struct fake_command *last_sent(uint8_t opcode);
uint64_t counter(const char *name);
size_t events(enum hf_event_type type);
bool logged(const char *text);
enum hf_lun_state state(void);

#define assert_status(call, status) ck_assert_str_eq(hf_status_name(call), hf_status_name(status))
#define assert_ok(call)             assert_status(call, HF_OK)
#define assert_says(error, text)    ck_assert_msg(strstr((error).message, text), "%s", (error).message)
#define assert_path(path, text)     ck_assert_str_eq(hf_lun_path_state(lun, path), text)

static inline enum hf_status read_block(void)
{
    return hf_read(lun, buffer, sizeof(new_data), 0, &error);
}

static inline enum hf_status write_block(void)
{
    return hf_write(lun, new_data, sizeof(new_data), 0, 0, &error);
}
