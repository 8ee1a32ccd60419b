/* The sorted table of a target's LUNs, and the public calls that look into it. */
#include "target/lun_table.h"

#include "scsi/luns.h"
#include "target/lun.h"

/* Where `number` is, or would go. */
static size_t position_of(const struct lun_array *array, uint64_t number)
{
    size_t low = 0;
    size_t high = array->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (array->items[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct hf_lun *find(const struct lun_array *array, uint64_t number)
{
    const size_t at = position_of(array, number);
    return at < array->count && array->items[at]->number == number ? array->items[at] : NULL;
}

static void insert(struct lun_array *array, struct hf_lun *lun)
{
    const size_t at = position_of(array, lun->number);
    memmove(array->items + at + 1, array->items + at, (array->count++ - at) * sizeof(void *));
    array->items[at] = lun;
}

static bool resize(struct lun_array *array, size_t room)
{
    struct hf_lun **items = realloc(array->items, room * sizeof(void *));
    if (items)
        array->items = items;
    return items != NULL;
}

static bool make_room(struct lun_table *table)
{
    if (table->all.count < table->room)
        return true;
    const size_t room = MAX(8, 2 * table->room);
    if (!resize(&table->all, room) || !resize(&table->published, room))
        return false;
    table->room = room;
    return true;
}

static struct expectation *find_expectation(const struct lun_table *table, uint64_t number)
{
    LIST_EACH(expectation, &table->expectations, struct expectation, link) {
        if (expectation->number == number)
            return expectation;
    }
    return NULL;
}

struct hf_lun *lun_table_find(const struct lun_table *table, const uint8_t address[LUN_SIZE])
{
    struct hf_lun *lun = find(&table->all, lun_number(address));
    if (!lun || memcmp(lun->address, address, LUN_SIZE) != 0)
        lun = find(&table->all, lun_full_number(address));
    return lun && memcmp(lun->address, address, LUN_SIZE) == 0 ? lun : NULL;
}

bool lun_table_add(struct hf_target *target, const uint8_t address[LUN_SIZE])
{
    struct lun_table *table = &target->luns;
    if (lun_table_find(table, address) || table->all.count == MAX_LUNS)
        return true;
    uint64_t number = lun_number(address);
    if (find(&table->all, number))
        number = lun_full_number(address);
    if (find(&table->all, number))
        return true;
    if (!make_room(table))
        return false;
    const struct expectation *expectation = find_expectation(table, number);
    struct hf_lun *lun =
        target_lun_new(target, address, number, expectation ? &expectation->disk : NULL);
    if (lun)
        insert(&table->all, lun);
    return lun != NULL;
}

void lun_table_publish(struct lun_table *table, struct hf_lun *lun)
{
    insert(&table->published, lun);
}

void lun_table_free(struct lun_table *table)
{
    for (size_t i = 0; i < table->all.count; i++)
        target_lun_free(table->all.items[i]);
    free(table->all.items);
    free(table->published.items);
    LIST_EACH(expectation, &table->expectations, struct expectation, link)
        free(expectation);
}

struct hf_lun *hf_target_lun_at(const struct hf_target *target, size_t index)
{
    return target && index < target->luns.published.count ? target->luns.published.items[index]
                                                          : NULL;
}

struct hf_lun *hf_target_find_lun(const struct hf_target *target, uint64_t number)
{
    return target ? find(&target->luns.published, number) : NULL;
}

static enum hf_status expect(struct hf_target *target, uint64_t number, const char *wwid,
                             uint32_t block_size, bool was_idle)
{
    if (!target || target->state != TARGET_NEW || !wwid || strlen(wwid) >= WWID_SIZE)
        return HF_ERR_USAGE;
    struct expectation *expectation = find_expectation(&target->luns, number);
    if (!expectation) {
        expectation = malloc(sizeof(*expectation));
        if (!expectation)
            return HF_ERR_SYSTEM;
        list_append(&target->luns.expectations, &expectation->link);
    }
    expectation->number = number;
    expectation->disk.was_idle = was_idle;
    expectation->disk.block_size = block_size;
    memcpy(expectation->disk.wwid, wwid, strlen(wwid) + 1);
    return HF_OK;
}

enum hf_status hf_target_expect_disk(struct hf_target *target, uint64_t number, const char *wwid,
                                     uint32_t block_size)
{
    return expect(target, number, wwid, block_size, false);
}

enum hf_status hf_target_expect_idle_disk(struct hf_target *target, uint64_t number,
                                          const char *wwid, uint32_t block_size)
{
    return expect(target, number, wwid, block_size, true);
}
