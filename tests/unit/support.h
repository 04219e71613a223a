/* What every unit test needs: cmocka, and checks that name the row of a table that failed. */
#pragma once

#include "stirvault/bytes.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* Defines a test that has no fixture. */
#define TEST(name) static void name(void **state __attribute__((unused)))

/* An initialiser for a view of a literal, which may hold NULs. */
#define BYTES(literal)                 \
    {                                  \
        (literal), sizeof(literal) - 1 \
    }

/* Unlike cmocka's assertions, this one tells the analysers that a failure does not return. */
#define CHECK(condition, ...) ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, __VA_ARGS__))
#define REQUIRE(condition) CHECK(condition, "%s", #condition)

/* A null `expected` asks for the absent view, which is not the empty one. */
#define CHECK_VIEW(actual, expected) check_view_at(__FILE__, __LINE__, (actual), (expected))

_Noreturn void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void check_view_at(const char *file, int line, struct view actual, const char *expected);

/* Appends base64url by way of OpenSSL, so that our encoder is not its own judge. */
void reference_base64url(struct buffer *out, struct view bytes);
