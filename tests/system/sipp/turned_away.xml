<?xml version="1.0" encoding="UTF-8"?>
<!-- SIPp takes no keyword for a status, so the harness fills in FINAL. -->
<scenario name="Place a call that is refused or redirected">
  <send retrans="500"><![CDATA[
    INVITE [target] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: [from];tag=caller
    To: [to]
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:caller@[local_ip]:[local_port]>
    Max-Forwards: 70[more_headers]
    Content-Length: 0

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="FINAL"/>
  <send><![CDATA[
    ACK [target] SIP/2.0
    [last_Via:]
    From: [from];tag=caller
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0

  ]]></send>
</scenario>
