#include "problems.h"

#include "output.h"

#define PROBLEMS_SHOWN 100

static void print_problem(const json_t *problem)
{
    struct view file = json_member(problem, "file");
    struct view reason = json_member(problem, "reason");
    printf(reason.ptr ? "KNOWN    " : "PROBLEM  ");
    output_text(stdout, file.ptr ? file : json_member(problem, "chain"));
    if (file.ptr) {
        printf(":%lld", (long long)json_number_member(problem, "line"));
    }
    printf(": ");
    output_text(stdout, json_member(problem, "text"));
    if (reason.ptr) {
        printf("; acknowledged at ");
        output_text(stdout, json_member(problem, "acknowledged_at"));
        printf(": ");
        output_text(stdout, reason);
    }
    putchar('\n');
}

void problems_print(const json_t *problems)
{
    for (size_t i = 0; i < json_array_size(problems) && i < PROBLEMS_SHOWN; i++) {
        print_problem(json_array_get(problems, i));
    }
    if (json_array_size(problems) > PROBLEMS_SHOWN) {
        printf("         and %zu more, which --json lists\n",
               json_array_size(problems) - PROBLEMS_SHOWN);
    }
}
