openapi: 3.1.0
info:
  title: stirvault
  version: "1"
  description: |
    STIR/SHAKEN signing and verification. api.md gives the rules that a schema cannot.

    The two routes of ATIS-1000082 speak the dialect of 3GPP TS 24.229 instead, errors included, to
    a client whose `dialect` is `3gpp`. Unknown members of a request are ignored. A response has
    exactly the members given here. Every GET route also takes HEAD; another method gets 405.
servers:
  - url: http://127.0.0.1:8080
    description: api.listen, followed by any api.base-path
security: [{}, {bearer: []}, {certificate: []}]

paths:
  /stir/v1/signing: &signing
    parameters: &signing-headers
      - $ref: "#/components/parameters/RequestId"
      - $ref: "#/components/parameters/InstanceId"
      - $ref: "#/components/parameters/Trunk"
      - $ref: "#/components/parameters/Credential"
    post:
      summary: Sign a call's claims
      requestBody:
        required: true
        content:
          application/json:
            schema:
              anyOf:
                - $ref: "#/components/schemas/AtisSigningRequest"
                - $ref: "#/components/schemas/3gppSigningRequest"
      responses:
        "200":
          description: The Identity value
          headers: &signed-headers
            X-RequestID: &request-id {required: true, schema: {type: string, minLength: 1}}
            X-Attestation: {schema: {enum: [A, B, C]}}
            X-Attestation-Asked: {schema: {enum: [A, B, C, auto]}}
            X-Attestation-Rule:
              {schema: {enum: [max-attest, unlisted-attest, credential-max-attest, accept-delegates]}}
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/AtisSigningResponse"
                  - $ref: "#/components/schemas/3gppSigningResponse"
        "400": {$ref: "#/components/responses/400"}
        "401": {$ref: "#/components/responses/401"}
        "403": {$ref: "#/components/responses/403"}
        "404": {$ref: "#/components/responses/404"}
        "405": {$ref: "#/components/responses/405"}
        "406": {$ref: "#/components/responses/406"}
        "411": {$ref: "#/components/responses/411"}
        "413": {$ref: "#/components/responses/413"}
        "415": {$ref: "#/components/responses/415"}
        "429": {$ref: "#/components/responses/429"}
        "500": {$ref: "#/components/responses/500"}
        "503": {$ref: "#/components/responses/503"}
  /stir/v1/verification: &verification
    parameters: &common-headers
      - $ref: "#/components/parameters/RequestId"
      - $ref: "#/components/parameters/InstanceId"
      - $ref: "#/components/parameters/Trunk"
    post:
      summary: Verify a call
      requestBody:
        required: true
        content:
          application/json:
            schema:
              anyOf:
                - $ref: "#/components/schemas/AtisVerificationRequest"
                - $ref: "#/components/schemas/3gppVerificationRequest"
      responses:
        "200":
          description: The verdict, good or bad
          headers: &headers {X-RequestID: *request-id}
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/AtisVerificationResponse"
                  - $ref: "#/components/schemas/3gppVerificationResponse"
        "400": {$ref: "#/components/responses/400"}
        "401": {$ref: "#/components/responses/401"}
        "403": {$ref: "#/components/responses/403"}
        "404": {$ref: "#/components/responses/404"}
        "405": {$ref: "#/components/responses/405"}
        "406": {$ref: "#/components/responses/406"}
        "411": {$ref: "#/components/responses/411"}
        "413": {$ref: "#/components/responses/413"}
        "415": {$ref: "#/components/responses/415"}
        "429": {$ref: "#/components/responses/429"}
        "500": {$ref: "#/components/responses/500"}
        "503": {$ref: "#/components/responses/503"}
  # Where Oracle's SBC looks for the same two.
  /v1/signing: *signing
  /v1/verification: *verification

  /stir/v1/sip/signing:
    parameters: *signing-headers
    post:
      summary: Sign a SIP request
      parameters:
        - {name: attest, in: query, description: Required for shaken,
           schema: {enum: [A, B, C, auto]}}
        - {name: origid, in: query, description: Generated if absent, schema: {type: string}}
        - {name: ppt, in: query, schema: {enum: [shaken, none, div, rph, rcd], default: shaken}}
        - {name: form, in: query, schema: {enum: [full, compact], default: full}}
        - {name: crn, in: query, description: One of the brand's reasons, schema: {type: string}}
        - {name: unsigned, in: query, description: With ppt=div, schema: {const: skip}}
        - {name: div, in: query, description: The party diverted from, schema: {type: string}}
      requestBody: {$ref: "#/components/requestBodies/SipRequest"}
      responses:
        "200":
          description: The header lines to add
          headers: *signed-headers
          content:
            application/json:
              schema: {$ref: "#/components/schemas/SipSigningResponse"}
        "400": {$ref: "#/components/responses/400"}
        "401": {$ref: "#/components/responses/401"}
        "403": {$ref: "#/components/responses/403"}
        "404": {$ref: "#/components/responses/404"}
        "405": {$ref: "#/components/responses/405"}
        "406": {$ref: "#/components/responses/406"}
        "411": {$ref: "#/components/responses/411"}
        "413": {$ref: "#/components/responses/413"}
        "415": {$ref: "#/components/responses/415"}
        "429": {$ref: "#/components/responses/429"}
        "500": {$ref: "#/components/responses/500"}
        "503": {$ref: "#/components/responses/503"}
  /stir/v1/sip/verification:
    parameters: *common-headers
    post:
      summary: Verify a SIP request
      requestBody: {$ref: "#/components/requestBodies/SipRequest"}
      responses:
        "200":
          description: The verdict, good or bad
          headers: *headers
          content:
            application/json:
              schema: {$ref: "#/components/schemas/SipVerificationResponse"}
        "400": {$ref: "#/components/responses/400"}
        "401": {$ref: "#/components/responses/401"}
        "403": {$ref: "#/components/responses/403"}
        "404": {$ref: "#/components/responses/404"}
        "405": {$ref: "#/components/responses/405"}
        "406": {$ref: "#/components/responses/406"}
        "411": {$ref: "#/components/responses/411"}
        "413": {$ref: "#/components/responses/413"}
        "415": {$ref: "#/components/responses/415"}
        "429": {$ref: "#/components/responses/429"}
        "500": {$ref: "#/components/responses/500"}
        "503": {$ref: "#/components/responses/503"}
  /stir/v1/sip/reasons:
    parameters: *common-headers
    post:
      summary: Find the Reason values that name our own PASSporTs (RFC 9410)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [identities, reasons]
              properties:
                identities: {type: array, maxItems: 16, items: {type: string}}
                reasons: {type: array, maxItems: 64, items: {type: string}}
      responses:
        "200":
          description: The values to pass on, and those to remove
          headers: *headers
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [keep, remove]
                properties:
                  keep: &texts {type: array, items: {type: string}}
                  remove: *texts
        "400": {$ref: "#/components/responses/400"}
        "401": {$ref: "#/components/responses/401"}
        "403": {$ref: "#/components/responses/403"}
        "404": {$ref: "#/components/responses/404"}
        "405": {$ref: "#/components/responses/405"}
        "406": {$ref: "#/components/responses/406"}
        "411": {$ref: "#/components/responses/411"}
        "413": {$ref: "#/components/responses/413"}
        "415": {$ref: "#/components/responses/415"}
        "429": {$ref: "#/components/responses/429"}
        "500": {$ref: "#/components/responses/500"}
        "503": {$ref: "#/components/responses/503"}

  /healthz:
    get:
      summary: Whether the front answers
      security: []
      responses:
        "200":
          description: It does
          headers: *headers
          content:
            application/json:
              schema: {const: {status: ok}}
  /readyz:
    get:
      summary: Whether every credential can sign, and any configured trust is loaded
      security: []
      responses: &readiness
        "200": {$ref: "#/components/responses/Ready"}
        "503": {$ref: "#/components/responses/NotReady"}
  /readyz/verification:
    get:
      summary: Whether trust is loaded and usable
      security: []
      responses: *readiness
  /readyz/signing/{name}:
    get:
      summary: Whether one credential can sign
      security: []
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
      responses:
        "200": {$ref: "#/components/responses/Ready"}
        "404": {$ref: "#/components/responses/404"}
        "503": {$ref: "#/components/responses/NotReady"}

  /metrics:
    servers: &admin [{url: "http://127.0.0.1:9090", description: admin.listen}]
    get:
      summary: Metrics in Prometheus's text format
      security: []
      responses:
        "200":
          description: ../guides/operations.md lists them
          content:
            text/plain:
              schema: {type: string, pattern: "^# HELP stirvault_"}
        "405": {$ref: "#/components/responses/AdminError"}
        "503": {$ref: "#/components/responses/AdminError"}
  /status:
    servers: *admin
    get:
      summary: What `stirvault status --json` prints
      security: []
      responses:
        "200":
          description: The server's state, ready or not
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Status"}
        "405": {$ref: "#/components/responses/AdminError"}
        "503": {$ref: "#/components/responses/AdminError"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    certificate: {type: mutualTLS}

  parameters:
    RequestId:
      {name: X-RequestID, in: header, description: Echoed and logged, schema: {type: string}}
    InstanceId:
      {name: X-InstanceID, in: header, description: Recorded and logged, schema: {type: string}}
    Trunk:
      {name: X-Trunk, in: header, description: Picks among clients, schema: {type: string}}
    Credential:
      {name: X-Credential, in: header, description: What to sign with, schema: {type: string}}

  requestBodies:
    SipRequest:
      required: true
      content:
        message/sip:
          schema: {type: string}
        application/json:
          schema:
            type: object
            required: [messageBase64]
            properties: {messageBase64: {type: string}}

  responses:
    "400":
      description: The body, or a member of it, is missing or invalid
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties:
                  {properties: {messageId: {enum: [SVC4000, SVC4001, SVC4005, SVC4006]}}}
    "401":
      description: The request matches no client, or two
      headers:
        X-RequestID: *request-id
        WWW-Authenticate: {required: true, schema: {const: Bearer}}
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [POL4010]}}}
    "403":
      description: A rule forbids it
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [POL4030]}}}
    "404":
      description: This server has no such service or credential
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [SVC4003]}}}
    "405":
      description: The wrong method
      headers:
        X-RequestID: *request-id
        Allow: {required: true, schema: {const: POST}}
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [POL4050]}}}
    "406":
      description: Accept rules out JSON
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [SVC4002]}}}
    "411":
      description: No Content-Length
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [SVC4007]}}}
    "413":
      description: The body is over 64 KiB
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [SVC4130]}}}
    "415":
      description: The wrong Content-Type
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [SVC4004]}}}
    "429":
      description: Over the client's rate
      headers: &retry
        X-RequestID: *request-id
        Retry-After: {required: true, schema: {type: string, pattern: "^[0-9]+$"}}
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [POL4290]}}}
    "500":
      description: The token, the audit log or the certificate has failed
      headers: *headers
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [POL5000]}}}
    "503":
      description: Overloaded, or stopping
      headers: *retry
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Error"
            properties:
              requestError:
                additionalProperties: {properties: {messageId: {enum: [POL5030]}}}
    Ready:
      description: Ready
      headers: *headers
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [status]
            properties:
              status: {const: ready}
              unloaded: &unloaded
                type: array
                description: The credentials and clients that do not serve as their files say
                minItems: 1
                items: {type: string, pattern: "^(signing|client)/.+$"}
    NotReady:
      description: Not ready
      headers: *retry
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [status, unready]
            properties:
              status: {const: not-ready}
              unready:
                type: array
                minItems: 1
                items: {type: string, pattern: "^(draining|verification|signing/.+|client/.+)$"}
              unloaded: *unloaded
    AdminError:
      description: The wrong method, or the server is starting
      content:
        application/json:
          schema: {$ref: "#/components/schemas/PlainError"}

  schemas:
    Verstat: {enum: [TN-Validation-Passed, TN-Validation-Failed, No-TN-Validation]}
    PriorityVerstat:
      enum: [RPH-Validation-Passed, ECB-RPH-Validation-Passed, RPH-Validation-Failed,
             No-RPH-Validation]
    MarkedVerstat:
      oneOf:
        - $ref: "#/components/schemas/Verstat"
        - {enum: [TN-Validation-Passed-B, TN-Validation-Passed-C], description: "marks: suffix"}
    Marks:
      type: array
      description: Whole header lines to add to the call. Present where `marks` is set or there is Call-Info
      items: {type: string, pattern: "^[A-Za-z-]+: "}
    Dropped:
      type: array
      description: The rich call data that was left out of a PASSporT that passed, and why
      items: {type: string}
    Treatment:
      type: object
      description: Present where a treatment rule or do-not-originate has decided
      additionalProperties: false
      required: [action, rule, reasonHeaders]
      properties:
        action: {enum: [continue, reject]}
        rule: {type: string}
        code: &blocked-code {const: 603}
        text: &blocked-text {enum: [Network Blocked, Decline]}
        reasonHeaders: {type: array, items: {type: string, pattern: "^Reason: SIP;cause=603;"}}
    Attest: {enum: [A, B, C]}
    AskedAttest: {enum: [A, B, C, auto]}
    SipCode: {enum: [403, 428, 436, 437, 438]}
    SipText:
      enum: [Stale Date, Use Identity Header, Bad Identity Info, Unsupported Credential,
             Invalid Identity Header]
    Cause:
      enum: [stale, malformed, compact-form, unsupported-ppt, unsupported-crit, missing-info,
             bad-info, missing-header-claim, x5u-mismatch, bad-typ, bad-alg, missing-claim,
             bad-claim, bad-attest, orig-mismatch, dest-mismatch, forbidden-url, unreachable,
             too-large, not-a-certificate, bad-certificate, untrusted, expired, not-yet-valid,
             revoked, stale-trust, no-trust, bad-signature, no-identity, missing-date,
             target-mismatch, mky-mismatch, priority-mismatch, no-authority, div-broken, div-loop,
             claim-constraint, replayed]
    Identity: {type: string, pattern: '^[\w-]+\.[\w-]+\.[\w-]{86};info=<[^>]+>;alg=ES256'}
    Number:
      type: object
      required: [tn]
      properties: {tn: {type: string}}
    Numbers:
      type: object
      required: [tn]
      properties: {tn: {type: array, minItems: 1, maxItems: 256, items: {type: string}}}
    Parties:
      description: An object with `tn` or `uri`, each one string or a list
      type: object
      anyOf: [{required: [tn]}, {required: [uri]}]
    Count: {type: integer, minimum: 0}

    Exception:
      type: object
      additionalProperties: false
      required: [messageId, text]
      properties:
        messageId: {type: string}
        text: {type: string, pattern: "^Error: "}
        variables: {type: array, minItems: 1, maxItems: 2, items: {type: string}}
        detail: {type: string}
    RequestError:
      type: object
      additionalProperties: false
      required: [requestError]
      properties:
        requestError:
          type: object
          additionalProperties: false
          minProperties: 1
          maxProperties: 1
          properties:
            serviceException:
              $ref: "#/components/schemas/Exception"
              properties: {messageId: {pattern: ^SVC}}
            policyException:
              $ref: "#/components/schemas/Exception"
              properties: {messageId: {pattern: ^POL}}
    PlainError:
      description: An error in the 3GPP dialect, or on the admin listener
      type: object
      additionalProperties: false
      required: [error]
      properties: {error: {type: string, minLength: 1}}
    Error:
      oneOf:
        - $ref: "#/components/schemas/RequestError"
        - $ref: "#/components/schemas/PlainError"

    AtisSigningRequest:
      type: object
      required: [signingRequest]
      properties:
        signingRequest:
          type: object
          required: [attest, orig, dest, iat, origid]
          properties:
            attest: {$ref: "#/components/schemas/AskedAttest"}
            orig: {$ref: "#/components/schemas/Number"}
            dest: {$ref: "#/components/schemas/Numbers"}
            iat: {type: number}
            origid: {type: string, format: uuid}
            crn: {type: string, description: One of the brand's reasons}
            ppt: {enum: [shaken, null]}
    AtisSigningResponse:
      type: object
      additionalProperties: false
      required: [signingResponse]
      properties:
        signingResponse:
          type: object
          additionalProperties: false
          required: [identity]
          properties: {identity: {$ref: "#/components/schemas/Identity"}}
    AtisVerificationRequest:
      type: object
      required: [verificationRequest]
      properties:
        verificationRequest:
          type: object
          required: [from, to, time, identity]
          properties:
            from: {$ref: "#/components/schemas/Number"}
            to: {$ref: "#/components/schemas/Numbers"}
            time: {type: integer, description: Optional with verify.ignore-time}
            identity: {type: string}
    AtisVerificationResponse:
      type: object
      additionalProperties: false
      required: [verificationResponse]
      properties:
        verificationResponse:
          oneOf:
            - type: object
              description: A pass. The claims come with verify.report-claims
              additionalProperties: false
              required: [verstat]
              properties:
                verstat: {type: string, pattern: "^TN-Validation-Passed(-[BC])?$"}
                headers: {$ref: "#/components/schemas/Marks"}
                treatment: {$ref: "#/components/schemas/Treatment"}
                attest: {$ref: "#/components/schemas/Attest"}
                origid: {type: string}
                spc: {type: string}
            - type: object
              additionalProperties: false
              required: [verstat, reasoncode, reasontext, reasondesc, cause]
              properties:
                verstat: {enum: [TN-Validation-Failed, No-TN-Validation]}
                reasoncode: {$ref: "#/components/schemas/SipCode"}
                reasontext: {$ref: "#/components/schemas/SipText"}
                reasondesc: {type: string}
                headers: {$ref: "#/components/schemas/Marks"}
                treatment: {$ref: "#/components/schemas/Treatment"}
                cause: {$ref: "#/components/schemas/Cause"}

    3gppSigningRequest:
      type: object
      required: [signingRequest]
      properties:
        signingRequest:
          type: object
          description: shaken also needs attest; div needs div; rph needs rph
          required: [orig, dest, iat]
          properties:
            ppt: {enum: [shaken, div, rph, rcd, none, null], default: shaken}
            orig: {$ref: "#/components/schemas/Parties"}
            dest: {$ref: "#/components/schemas/Parties"}
            iat: {type: number}
            attest: {$ref: "#/components/schemas/AskedAttest"}
            origid: {type: string, format: uuid}
            crn: {type: string, description: One of the brand's reasons}
            div: {$ref: "#/components/schemas/Parties"}
            rph: {description: The Resource-Priority values to assert}
            sph: {const: psap-callback}
            requestId: {type: string}
    3gppSigningResponse:
      type: object
      additionalProperties: false
      required: [signingResponse]
      properties:
        signingResponse:
          type: object
          additionalProperties: false
          required: [identityHeader]
          properties:
            identityHeader: {$ref: "#/components/schemas/Identity"}
            requestId: {type: string}
    3gppVerificationRequest:
      type: object
      required: [verificationRequest]
      properties:
        verificationRequest:
          type: object
          required: [from, to, time]
          properties:
            from: {$ref: "#/components/schemas/Parties"}
            to: {$ref: "#/components/schemas/Parties"}
            dest: {$ref: "#/components/schemas/Parties"}
            time: {type: integer, description: Optional with verify.ignore-time}
            identityHeader: &text-or-texts {type: [string, array, "null"], items: {type: string}}
            identityHeaders: *text-or-texts
            protectedHeaders: *text-or-texts
            requestId: {type: string}
    3gppVerificationResponse:
      type: object
      additionalProperties: false
      required: [verificationResponse]
      properties:
        verificationResponse:
          type: object
          additionalProperties: false
          required: [verstatValue, verifyResults]
          properties:
            verstatValue: {$ref: "#/components/schemas/MarkedVerstat"}
            headers: {$ref: "#/components/schemas/Marks"}
            treatment: {$ref: "#/components/schemas/Treatment"}
            verstatPriority: {$ref: "#/components/schemas/PriorityVerstat"}
            divResult:
              type: array
              items:
                type: object
                additionalProperties: false
                required: [div, verstatValue]
                properties:
                  div:
                    type: object
                    additionalProperties: false
                    minProperties: 1
                    properties: {tn: {type: string}, uri: {type: string}}
                  verstatValue: {$ref: "#/components/schemas/Verstat"}
            verifyResults:
              type: array
              maxItems: 16
              items:
                type: object
                additionalProperties: false
                required: [verifyResult]
                properties: {verifyResult: {$ref: "#/components/schemas/3gppResult"}}
            requestId: {type: string}
    3gppResult:
      oneOf:
        - type: object
          additionalProperties: false
          required: [ppt, status, validClaims]
          properties:
            ppt: {type: string}
            status: {const: pass}
            validClaims: {type: object, required: [orig, dest, iat]}
            dropped: {$ref: "#/components/schemas/Dropped"}
        - type: object
          additionalProperties: false
          required: [ppt, status, reasonCode, reasonText, reasonDescription, passport, cause]
          properties:
            ppt: {type: string}
            status: {enum: [fail, none]}
            reasonCode: {$ref: "#/components/schemas/SipCode"}
            reasonText: {$ref: "#/components/schemas/SipText"}
            reasonDescription: {type: string}
            passport: {type: string}
            cause: {$ref: "#/components/schemas/Cause"}

    SipSigningResponse:
      type: object
      additionalProperties: false
      required: [sipSigningResponse]
      properties:
        sipSigningResponse:
          type: object
          additionalProperties: false
          required: [headers]
          properties:
            headers:
              type: array
              maxItems: 2
              items: {type: string, pattern: "^(Date|Identity): "}
            skipped: {const: true, description: There are then no headers}
    SipVerificationResponse:
      type: object
      additionalProperties: false
      required: [sipVerificationResponse]
      properties:
        sipVerificationResponse:
          type: object
          additionalProperties: false
          required: [verstat, action, code, text, caller, callerHeader, reasonHeaders, results]
          properties:
            verstat: {$ref: "#/components/schemas/MarkedVerstat"}
            headers: {$ref: "#/components/schemas/Marks"}
            displayName: {type: string, description: A verified name as a SIP quoted string}
            rule: {type: string}
            verstatPriority: {$ref: "#/components/schemas/PriorityVerstat"}
            action: {enum: [continue, reject]}
            code: {oneOf: [{$ref: "#/components/schemas/SipCode"}, *blocked-code, {type: "null"}]}
            text: {oneOf: [{$ref: "#/components/schemas/SipText"}, *blocked-text, {type: "null"}]}
            caller: {type: string}
            callerHeader: {enum: [From, P-Asserted-Identity]}
            reasonHeaders:
              {type: array, items: {type: string, pattern: "^Reason: (STIR |SIP);cause="}}
            results:
              type: array
              maxItems: 16
              items:
                type: object
                additionalProperties: false
                required: [index, ppt, status, cause, code, text]
                properties:
                  index: &count {$ref: "#/components/schemas/Count"}
                  ppt: {type: string}
                  status: {enum: [pass, fail, ignored]}
                  cause: {oneOf: [{$ref: "#/components/schemas/Cause"}, {type: "null"}]}
                  code: {oneOf: [{$ref: "#/components/schemas/SipCode"}, {type: "null"}]}
                  text: {oneOf: [{$ref: "#/components/schemas/SipText"}, {type: "null"}]}
                  detail: {type: string}
                  attest: {$ref: "#/components/schemas/Attest"}
                  origid: {type: string}
                  spc: {type: string}
                  rcd: {type: object}
                  rcdi: {type: object, additionalProperties: {type: string}}
                  crn: {type: string}
                  iss: {type: string}
                  dropped: {$ref: "#/components/schemas/Dropped"}

    Status:
      type: object
      description: Times are Unix times. Counts begin when the front starts
      additionalProperties: false
      required: [version, ready, verification_ready, started_at, configured_at, last_reload_ok,
                 connections, log_lines_lost, records_lost, tokens, credentials, clients, trust,
                 cache, requests, verifications, causes, downstream_rejections]
      properties:
        version: {type: string}
        ready: {type: boolean}
        verification_ready: {type: [boolean, "null"], description: Null with no trust configured}
        started_at: {type: integer}
        configured_at: {type: integer}
        last_reload_ok: {type: boolean}
        do_not_originate:
          type: object
          description: Only where that list is configured
          additionalProperties: false
          required: [entries, loaded, load_problem]
          properties:
            entries: {type: integer}
            loaded: {type: boolean, description: Whether it serves as its files say}
            load_problem: {type: [string, "null"]}
        shipping:
          type: object
          description: Only where a warehouse is configured
          additionalProperties: false
          required: [node, lag_seconds]
          properties:
            node: {type: string}
            lag_seconds: {type: integer, description: Since it was last seen to hold every record}
        replay:
          type: object
          description: Only where replay detection is configured
          additionalProperties: false
          required: [mode, max_uses, passports, bytes, forgotten, excess, uses]
          properties:
            mode: {enum: [enforce, count]}
            max_uses: {type: integer}
            passports: {type: integer}
            bytes: {type: integer}
            forgotten: {type: integer, description: Fresh PASSporTs for which there was no room}
            excess: {type: integer, description: Uses beyond max_uses}
            uses:
              type: array
              description: Uses, by the call's place among the calls of its PASSporT
              items:
                type: object
                additionalProperties: false
                required: [name, count]
                properties:
                  name: {type: string}
                  count: {type: integer}
            redis:
              type: object
              additionalProperties: false
              required: [up, server, problem, outages, counted_alone]
              properties:
                up: {type: boolean}
                server: {type: [string, "null"]}
                problem: {type: [string, "null"]}
                outages: {type: integer}
                counted_alone: {type: integer}
        connections: *count
        log_lines_lost: *count
        records_lost: *count
        downstream_rejections: *count
        redirect:
          type: array
          description: The SIP redirect listeners; absent if there are none
          items:
            type: object
            additionalProperties: false
            required: [name, service, tls, calls, failures, rejections, cancelled, retransmissions,
                       dropped, connections]
            properties:
              name: {type: string, description: The address and port}
              service: {enum: [signing, verification]}
              tls: {type: boolean}
              calls: *count
              failures: *count
              rejections: *count
              cancelled: *count
              retransmissions: *count
              dropped: *count
              connections: *count
        tokens:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, up, sessions, busy, signatures, failures, recoveries, custodian_starts,
                       audit_writable, audit_records, audit_unsealed_seconds, audit_sealing,
                       audit_retention_held, problem]
            properties:
              name: {type: string}
              up: {type: boolean}
              sessions: *count
              busy: *count
              signatures: *count
              failures: *count
              recoveries: *count
              custodian_starts: *count
              audit_writable: {type: boolean}
              audit_records: *count
              audit_unsealed_seconds: {type: integer}
              audit_sealing: {type: boolean}
              audit_retention_held: {type: boolean}
              problem: {type: [string, "null"]}
        credentials:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, ready, queued, x5u, valid_from, expires_at, problem, loaded, load_problem,
                       x5u_failing, x5u_checked_at, x5u_problem]
            properties:
              name: {type: string}
              ready: {type: boolean}
              queued: *count
              x5u: {type: [string, "null"]}
              x5u_failing: {type: boolean}
              x5u_checked_at: {type: [integer, "null"], description: Null until it has been fetched}
              x5u_problem: {type: [string, "null"]}
              valid_from: {type: [integer, "null"]}
              expires_at: {type: [integer, "null"]}
              problem: {type: [string, "null"]}
              loaded: &loaded
                {type: boolean, description: False while it does not serve as its files say}
              load_problem: {type: [string, "null"]}
        clients:
          type: array
          description: Those that have a numbers-file
          items:
            type: object
            additionalProperties: false
            required: [name, ready, loaded, load_problem]
            properties:
              name: {type: string}
              ready: {type: boolean, description: False if its numbers have never been loaded}
              loaded: *loaded
              load_problem: {type: [string, "null"]}
        trust:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, age_seconds, expires_at, update_ok, problem]
            properties:
              name: {enum: [ca-list, crl, delegate-crl]}
              age_seconds: {type: integer}
              expires_at: {type: integer}
              update_ok: {type: boolean}
              problem: {type: [string, "null"]}
        cache:
          type: object
          propertyNames: {enum: [entries, bytes, hits, misses, downloads, download_failures, failing]}
          minProperties: 7
          additionalProperties: *count
        requests:
          type: object
          propertyNames:
            enum: [ok, bad-request, unknown-client, not-permitted, rate-limited, unavailable, error]
          minProperties: 7
          additionalProperties: *count
        verifications:
          type: object
          propertyNames: {$ref: "#/components/schemas/Verstat"}
          minProperties: 3
          additionalProperties: *count
        causes:
          type: object
          propertyNames: {$ref: "#/components/schemas/Cause"}
          additionalProperties: *count
