#include "stirvault/sip.h"

#include "stirvault/field.h"
#include "stirvault/sip_envelope.h"

void sip_find_call_reason(const struct sip_request *request, struct buffer *reason)
{
    struct view lines = buffer_view(&request->head);
    struct view values = {0};
    struct view found = {0};
    while (!found.ptr && (values.ptr || lines.len > 0)) {
        values = values.ptr ? values : sip_take_field(&lines, "Call-Info", NULL);
        found = field_parameter(field_take(&values, ',', NULL), "call-reason");
    }
    for (size_t i = 0; found.ptr && i < found.len; i++) {
        i += found.ptr[i] == '\\' && i + 1 < found.len;
        buffer_add(reason, (struct view){found.ptr + i, 1});
    }
}
