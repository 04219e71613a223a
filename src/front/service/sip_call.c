#include "sip_call.h"

bool sip_call_read(struct request *request, struct view message, struct sip_request *sip)
{
    struct sip_rules rules = config_sip_rules(request->config);
    struct error error;
    return sip_request_read(message, &rules, sip, &error) ||
           request_refuse_unreadable(request, "invalid SIP message", error.text);
}
