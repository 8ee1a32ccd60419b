/* An intrusive doubly linked list. A head and a member are the same type. */
#pragma once

#include "base/util.h"

struct list {
    struct list *next, *prev;
};

static inline void list_init(struct list *list)
{
    list->next = list->prev = list;
}

/* For a member: true when it is on no list. */
static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

/* Puts `member` before `position`; before the head is at the end. */
static inline void list_append(struct list *position, struct list *member)
{
    member->prev = position->prev;
    member->next = position;
    position->prev->next = member;
    position->prev = member;
}

static inline void list_prepend(struct list *head, struct list *member)
{
    list_append(head->next, member);
}

/* Harmless for an initialised member that is on no list. */
static inline void list_remove(struct list *member)
{
    member->prev->next = member->next;
    member->next->prev = member->prev;
    list_init(member);
}

/* Moves all members of `from` to the end of `to`. */
static inline void list_move_all(struct list *to, struct list *from)
{
    if (list_is_empty(from))
        return;
    from->next->prev = to->prev;
    to->prev->next = from->next;
    from->prev->next = to;
    to->prev = from->prev;
    list_init(from);
}

#define LIST_HEAD_ITEM(head, type, member)                                                         \
    (list_is_empty(head) ? NULL : CONTAINER_OF((head)->next, type, member))

/* The item after `position`, or NULL at the end of the list. */
static inline void *list_item_after(const struct list *head, const struct list *position,
                                    size_t offset)
{
    return position->next == head ? NULL : (char *)position->next - offset;
}

/* Declares `item`. The body may remove that item, and no other. */
#define LIST_EACH(item, head, type, member)                                                        \
    for (type *item = list_item_after(head, head, offsetof(type, member)), *item##_next = NULL;    \
         item && (item##_next = list_item_after(head, &item->member, offsetof(type, member)), 1);  \
         item = item##_next)
