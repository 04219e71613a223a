/* An intrusive, doubly linked list. It allocates nothing and locks nothing; zeroed, it is empty. */
#pragma once

#include <stddef.h>

struct list_node {
    struct list_node *next;
    struct list_node *previous;
};

struct list {
    struct list_node *first;
    struct list_node *last;
    size_t count;
};

/* Members keep their node first, so a node's address is its owner's. */
void list_append(struct list *list, struct list_node *node);
void list_prepend(struct list *list, struct list_node *node);
void list_remove(struct list *list, struct list_node *node);
/* The owner of the first node, or null; `list_take` also removes it. */
void *list_first(const struct list *list);
void *list_take(struct list *list);
/* The owner of the following node, or null. */
void *list_next(const struct list_node *node);
