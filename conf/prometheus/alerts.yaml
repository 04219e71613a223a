# Alerts for stirvault. Scrape each node's admin.listen in a job named stirvault.
# After a change: promtool test rules alerts.test.yaml
groups:
  - name: stirvault
    rules:
      - alert: StirvaultDown
        expr: up{job="stirvault"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The node does not answer Prometheus.

      - alert: StirvaultCannotSign
        expr: stirvault_credential_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The credential cannot sign; stirvault status says why.

      - alert: StirvaultTenantNotLoaded
        expr: stirvault_credential_loaded == 0 or stirvault_client_loaded == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A credential or client does not serve as its files say; stirvault status says why.

      - alert: StirvaultDoNotOriginateNotLoaded
        expr: stirvault_do_not_originate_loaded == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The do-not-originate list is out of date, and the server would not start again; stirvault status says why.

      - alert: StirvaultReplayCountedAlone
        expr: stirvault_replay_redis_up == 0 or rate(stirvault_replay_counted_alone_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Redis is away or slow, so replays across nodes go unseen; stirvault status says why.

      - alert: StirvaultReplayMemoryFull
        expr: increase(stirvault_replay_forgotten_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Fresh PASSporTs are being forgotten, so their replays go unseen; raise replay.memory-mb.

      - alert: StirvaultCannotVerify
        expr: stirvault_verification_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Trust is missing or past its grace period.

      - alert: StirvaultAuditUnwritable
        expr: stirvault_audit_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The audit log cannot be written, so the token signs nothing.

      - alert: StirvaultRequestsFailing
        expr: |-
          sum without (client, outcome) (
            rate(stirvault_requests_total{outcome=~"error|unavailable"}[5m]))
          / sum without (client, outcome) (rate(stirvault_requests_total[5m])) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of requests get a 5xx answer.

      - alert: StirvaultRedirectFailing
        expr: |-
          rate(stirvault_redirect_failures_total[5m])
          / rate(stirvault_redirect_calls_total[5m]) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of a SIP listener's calls go on unsigned or unverified; redirect-failed in the log says why.

      - alert: StirvaultCertificateExpiresSoon
        expr: stirvault_certificate_expiry_timestamp_seconds - time() < 86400
        labels: {severity: critical}
        annotations:
          summary: The certificate has less than a day left.

      - alert: StirvaultCertificateNotRenewed
        expr: |-
          (stirvault_certificate_expiry_timestamp_seconds - time())
          / (stirvault_certificate_expiry_timestamp_seconds
             - stirvault_certificate_start_timestamp_seconds) < 0.15
        labels: {severity: warning}
        annotations:
          summary: The certificate is in the last 15% of its life.

      - alert: StirvaultTokenDown
        expr: stirvault_token_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The token is away, or lacks a key.

      - alert: StirvaultTokenUnsteady
        expr: increase(stirvault_token_recoveries_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: The token keeps losing its sessions.

      - alert: StirvaultCustodianRestarting
        expr: |-
          increase(stirvault_token_custodian_starts_total[15m]) > 3
          unless ignoring (token) changes(stirvault_config_timestamp_seconds[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The vendor's module keeps crashing or hanging.

      - alert: StirvaultRestarting
        expr: changes(stirvault_start_timestamp_seconds[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: The front keeps restarting.

      - alert: StirvaultSigningQueued
        expr: stirvault_signing_queue_length > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests keep waiting for a session.

      - alert: StirvaultSlow
        expr: |-
          histogram_quantile(0.99,
            rate(stirvault_request_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One request in a hundred takes over half a second.

      - alert: StirvaultAuditUnsealed
        expr: stirvault_audit_unsealed_seconds > 900
        labels: {severity: warning}
        annotations:
          summary: Audit records have had no seal for 15 minutes.

      - alert: StirvaultAuditSealingFails
        expr: stirvault_audit_sealing == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Seals keep failing, so only hashes protect new audit records.

      - alert: StirvaultAuditRetentionHeld
        expr: stirvault_audit_retention_held == 1
        labels: {severity: warning}
        annotations:
          summary: The clock has jumped. Nothing is pruned until an operator confirms it.

      - alert: StirvaultAuditShippingLags
        expr: stirvault_audit_ship_lag_seconds > 900
        labels: {severity: warning}
        annotations:
          summary: The warehouse is 15 minutes behind this node. Look at stirvault-ship.service.

      - alert: StirvaultTrustUpdateFailing
        expr: stirvault_trust_update_ok == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Trust data cannot be updated; the last good copy serves.

      - alert: StirvaultTrustExpired
        expr: stirvault_trust_expiry_timestamp_seconds < time()
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Trust data has expired; what rests on it stops verifying after the grace period.

      - alert: StirvaultReloadFailed
        expr: stirvault_config_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The last reload failed, and so may the next start.

      - alert: StirvaultRejectedDownstream
        expr: sum without (code) (increase(stirvault_downstream_rejections_total[15m])) > 10
        labels: {severity: warning}
        annotations:
          summary: Other carriers reject our signatures; check the x5u.

      - alert: StirvaultX5uFailing
        expr: stirvault_credential_x5u_failing == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The credential's x5u does not serve its certificate, so others cannot verify its calls.

      - alert: StirvaultDownloadsFailing
        expr: |-
          increase(stirvault_cache_download_failures_total[15m]) > 10
          and rate(stirvault_cache_download_failures_total[15m])
            / rate(stirvault_cache_downloads_total[15m]) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Nearly every download of a chain fails; check DNS, the proxy and the firewall.

      - alert: StirvaultRepositoriesFailing
        expr: stirvault_cache_failing > 10
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Many carriers' chains cannot be refreshed; their last good copies serve.

      - alert: StirvaultFailedVerdictsJumped
        expr: |-
          sum without (ppt, cause) (rate(stirvault_verdicts_total{cause!="none"}[10m]))
          / sum without (ppt, cause) (rate(stirvault_verdicts_total[10m]))
          - sum without (ppt, cause) (rate(stirvault_verdicts_total{cause!="none"}[6h] offset 20m))
          / sum without (ppt, cause) (rate(stirvault_verdicts_total[6h] offset 20m)) > 0.2
          and sum without (ppt, cause) (increase(stirvault_verdicts_total[10m])) > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The share of verdicts that fail is 20 points above that of the last six hours.

      - alert: StirvaultLogLinesLost
        expr: increase(stirvault_log_lines_lost_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The log's reader is too slow.

      - alert: StirvaultRecordsLost
        expr: increase(stirvault_verification_records_lost_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Verification records cannot be written.
