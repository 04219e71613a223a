#include "stirvault/list.h"

static void insert(struct list *list, struct list_node *node, struct list_node *previous,
                   struct list_node *next)
{
    *node = (struct list_node){.next = next, .previous = previous};
    *(previous ? &previous->next : &list->first) = node;
    *(next ? &next->previous : &list->last) = node;
    list->count++;
}

void list_append(struct list *list, struct list_node *node)
{
    insert(list, node, list->last, NULL);
}

void list_prepend(struct list *list, struct list_node *node)
{
    insert(list, node, NULL, list->first);
}

void list_remove(struct list *list, struct list_node *node)
{
    *(node->previous ? &node->previous->next : &list->first) = node->next;
    *(node->next ? &node->next->previous : &list->last) = node->previous;
    *node = (struct list_node){0};
    list->count--;
}

void *list_first(const struct list *list)
{
    return list->first;
}

void *list_take(struct list *list)
{
    struct list_node *node = list->first;
    if (node) {
        list_remove(list, node);
    }
    return node;
}

void *list_next(const struct list_node *node)
{
    return node->next;
}
