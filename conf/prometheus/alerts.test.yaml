# Forty minutes of two nodes: "well" has only passing troubles, and "ill" has every lasting one.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: up{instance="well",job="stirvault"}
        values: 1x40
      - series: up{instance="ill",job="stirvault"}
        values: 0x40
      - series: stirvault_credential_ready{instance="well"}
        values: 1x40
      - series: stirvault_credential_ready{instance="ill"}
        values: 0x40
      - series: stirvault_credential_loaded{instance="well"}
        values: 1x36 0x2 1
      - series: stirvault_client_loaded{instance="ill"}
        values: 0x40
      - series: stirvault_do_not_originate_loaded{instance="well"}
        values: 1x36 0x2 1
      - series: stirvault_do_not_originate_loaded{instance="ill"}
        values: 0x40
      - series: stirvault_replay_redis_up{instance="well"}
        values: 1x36 0x2 1
      - series: stirvault_replay_redis_up{instance="ill"}
        values: 0x40
      - series: stirvault_replay_counted_alone_total{instance="well"}
        values: 0x37 9x2
      - series: stirvault_replay_forgotten_total{instance="well"}
        values: 5x40
      - series: stirvault_replay_forgotten_total{instance="ill"}
        values: 0+1x40
      - series: stirvault_verification_ready{instance="well"}
        values: 1x40
      - series: stirvault_verification_ready{instance="ill"}
        values: 0x40
      - series: stirvault_audit_writable{instance="well"}
        values: 1x40
      - series: stirvault_audit_writable{instance="ill"}
        values: 0x40
      - series: stirvault_requests_total{instance="well",outcome="ok"}
        values: 0+1000x40
      - series: stirvault_requests_total{instance="ill",outcome="ok"}
        values: 0+1000x40
      - series: stirvault_requests_total{instance="well",outcome="error"}
        values: 0+5x40
      - series: stirvault_requests_total{instance="ill",outcome="error"}
        values: 0+20x40
      - series: stirvault_requests_total{instance="well",outcome="bad-request"}
        values: 0+100x40
      - series: stirvault_redirect_calls_total{instance="well",listener="l"}
        values: 0+1000x40
      - series: stirvault_redirect_calls_total{instance="ill",listener="l"}
        values: 0+1000x40
      - series: stirvault_redirect_failures_total{instance="well",listener="l"}
        values: 0+5x40
      - series: stirvault_redirect_failures_total{instance="ill",listener="l"}
        values: 0+20x40
      - series: stirvault_certificate_start_timestamp_seconds{instance="well"}
        values: 0x40
      - series: stirvault_certificate_start_timestamp_seconds{instance="ill"}
        values: -900000x40
      - series: stirvault_certificate_expiry_timestamp_seconds{instance="well"}
        values: 900000x40
      - series: stirvault_certificate_expiry_timestamp_seconds{instance="ill"}
        values: 80000x40
      - series: stirvault_token_up{instance="well",token="t"}
        values: 1x40
      - series: stirvault_token_up{instance="ill",token="t"}
        values: 0x40
      - series: stirvault_token_recoveries_total{instance="well",token="t"}
        values: 0x30 1x10
      - series: stirvault_token_recoveries_total{instance="ill",token="t"}
        values: 0+1x40
      - series: stirvault_token_custodian_starts_total{instance="well",token="t"}
        values: 0+1x40
      - series: stirvault_token_custodian_starts_total{instance="ill",token="t"}
        values: 0+1x40
      - series: stirvault_config_timestamp_seconds{instance="well"}
        values: 0+60x40
      - series: stirvault_config_timestamp_seconds{instance="ill"}
        values: 0x40
      - series: stirvault_start_timestamp_seconds{instance="well"}
        values: 0x30 1x10
      - series: stirvault_start_timestamp_seconds{instance="ill"}
        values: 0+60x40
      - series: stirvault_signing_queue_length{instance="well"}
        values: 0x37 9x3
      - series: stirvault_signing_queue_length{instance="ill"}
        values: 9x40
      - series: stirvault_request_duration_seconds_bucket{instance="well",le="0.5"}
        values: 0+100x40
      - series: stirvault_request_duration_seconds_bucket{instance="ill",le="0.5"}
        values: 0+90x40
      - series: stirvault_request_duration_seconds_bucket{instance="well",le="1"}
        values: 0+100x40
      - series: stirvault_request_duration_seconds_bucket{instance="ill",le="1"}
        values: 0+100x40
      - series: stirvault_request_duration_seconds_bucket{instance="well",le="+Inf"}
        values: 0+100x40
      - series: stirvault_request_duration_seconds_bucket{instance="ill",le="+Inf"}
        values: 0+100x40
      - series: stirvault_audit_unsealed_seconds{instance="well"}
        values: 60x40
      - series: stirvault_audit_unsealed_seconds{instance="ill"}
        values: 0+60x40
      - series: stirvault_audit_sealing{instance="well"}
        values: 1x39 0
      - series: stirvault_audit_sealing{instance="ill"}
        values: 0x40
      - series: stirvault_audit_retention_held{instance="well"}
        values: 0x40
      - series: stirvault_audit_retention_held{instance="ill"}
        values: 1x40
      - series: stirvault_audit_ship_lag_seconds{instance="well"}
        values: 1x30 60+60x10
      - series: stirvault_audit_ship_lag_seconds{instance="ill"}
        values: 0+60x40
      - series: stirvault_trust_update_ok{instance="well"}
        values: 1x25 0x15
      - series: stirvault_trust_update_ok{instance="ill"}
        values: 0x40
      - series: stirvault_trust_expiry_timestamp_seconds{instance="well"}
        values: 80000x40
      - series: stirvault_trust_expiry_timestamp_seconds{instance="ill"}
        values: 600x40
      - series: stirvault_config_reload_ok{instance="well"}
        values: 1x40
      - series: stirvault_config_reload_ok{instance="ill"}
        values: 0x40
      - series: stirvault_downstream_rejections_total{instance="well",code="437"}
        values: 0x30 3x10
      - series: stirvault_downstream_rejections_total{instance="ill",code="437"}
        values: 0+1x40
      - series: stirvault_credential_x5u_failing{instance="well"}
        values: 0x36 1x2 0
      - series: stirvault_credential_x5u_failing{instance="ill"}
        values: 1x40
      - series: stirvault_cache_downloads_total{instance="well"}
        values: 0+10x40
      - series: stirvault_cache_download_failures_total{instance="well"}
        values: 0+5x40
      - series: stirvault_cache_downloads_total{instance="ill"}
        values: 0+10x40
      - series: stirvault_cache_download_failures_total{instance="ill"}
        values: 0+10x40
      - series: stirvault_cache_failing{instance="well"}
        values: 3x40
      - series: stirvault_cache_failing{instance="ill"}
        values: 30x40
      - series: stirvault_verdicts_total{instance="well",cause="none"}
        values: 0+60x40
      - series: stirvault_verdicts_total{instance="well",cause="stale"}
        values: 0+40x40
      - series: stirvault_verdicts_total{instance="ill",cause="none"}
        values: 0+60x40
      - series: stirvault_verdicts_total{instance="ill",cause="untrusted"}
        values: 0x25 60+60x14
      - series: stirvault_log_lines_lost_total{instance="well"}
        values: 5x40
      - series: stirvault_log_lines_lost_total{instance="ill"}
        values: 0+1x40
      - series: stirvault_verification_records_lost_total{instance="well"}
        values: 5x40
      - series: stirvault_verification_records_lost_total{instance="ill"}
        values: 0+1x40
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="StirvaultDown",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultCannotSign",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultTenantNotLoaded",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultDoNotOriginateNotLoaded",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultReplayCountedAlone",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultReplayMemoryFull",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultCannotVerify",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultAuditUnwritable",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultRequestsFailing",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultRedirectFailing",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultCertificateExpiresSoon",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultCertificateNotRenewed",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultTokenDown",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultTokenUnsteady",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultCustodianRestarting",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultRestarting",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultSigningQueued",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultSlow",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultAuditUnsealed",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultAuditSealingFails",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultAuditRetentionHeld",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultAuditShippingLags",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultTrustUpdateFailing",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultTrustExpired",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultReloadFailed",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultRejectedDownstream",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultX5uFailing",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultDownloadsFailing",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultRepositoriesFailing",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultFailedVerdictsJumped",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultLogLinesLost",instance="ill"}', value: 1}
          - {labels: '{alertname="StirvaultRecordsLost",instance="ill"}', value: 1}
