# A series that is born at 1 shows no increase(). Hence each `unless … offset`, which finds it.
groups:
  - name: attachment-gateway
    rules:
      - alert: AttachmentGatewaySignInRefused
        expr: |
          sum by (connection) (
            increase(attachment_gateway_sign_ins_total{result="refused"}[15m]) > 0
            or attachment_gateway_sign_ins_total{result="refused"} > 0
              unless attachment_gateway_sign_ins_total offset 15m
            or increase(attachment_gateway_problems_total{code="vendor_auth_failed"}[15m]) > 0
          )
        labels: {severity: critical}
        annotations:
          summary: The vendor refuses the credentials of {{ $labels.connection }}. Check it on /docs.

      - alert: AttachmentGatewaySignInFailing
        expr: |
          sum by (connection) (increase(attachment_gateway_sign_ins_total{result="failed"}[10m])) > 0
          unless sum by (connection) (
            increase(attachment_gateway_sign_ins_total{result="ok"}[10m]) > 0
            or attachment_gateway_sign_ins_total{result="ok"} > 0
              unless attachment_gateway_sign_ins_total offset 10m
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Sign-ins to {{ $labels.connection }} keep failing. Check it on /docs.

      - alert: AttachmentGatewayRedisDegraded
        expr: attachment_gateway_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Redis is down or refuses writes for {{ $labels.instance }}. See the status on /docs.

      - alert: AttachmentGatewaySpoolFull
        expr: increase(attachment_gateway_spool_refusals_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The spool is full. See the status on /docs, or raise `max_spool_size`.

      - alert: AttachmentGatewayOutcomeUnknown
        expr: |
          sum by (connection) (
            increase(attachment_gateway_problems_total{code="outcome_unknown"}[30m]) > 0
            or attachment_gateway_problems_total{code="outcome_unknown"} > 0
              unless attachment_gateway_problems_total offset 30m
          )
        labels: {severity: warning}
        annotations:
          summary: A write to {{ $labels.connection }} may or may not have happened. List its parent.

      - alert: AttachmentGatewayBudgetLow
        expr: |
          max by (connection) (attachment_gateway_month_calls)
          / max by (connection) (attachment_gateway_month_budget > 0) >= 0.8 < 1
        labels: {severity: warning}
        annotations:
          summary: Over 80% of the month's calls to {{ $labels.connection }} are spent.

      - alert: AttachmentGatewayBudgetSpent
        expr: |
          max by (connection) (attachment_gateway_month_calls)
          >= max by (connection) (attachment_gateway_month_budget > 0)
        labels: {severity: critical}
        annotations:
          summary: The `monthly_calls` of {{ $labels.connection }} are spent. Callers get 429.

      - alert: AttachmentGatewayWatchFailing
        expr: |
          sum by (connection) (
            increase(attachment_gateway_watch_looks_total{result!="ok"}[1h]) > 0
            or attachment_gateway_watch_looks_total{result!="ok"} > 0
              unless attachment_gateway_watch_looks_total offset 1h
          )
          unless sum by (connection) (
            increase(attachment_gateway_watch_looks_total{result="ok"}[1h]) > 0
            or attachment_gateway_watch_looks_total{result="ok"} > 0
              unless attachment_gateway_watch_looks_total offset 1h
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The watch on {{ $labels.connection }} keeps failing. Check it on /docs.

      - alert: AttachmentGatewayWebhookBehind
        expr: max by (webhook) (attachment_gateway_webhook_lag_seconds) > 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The webhook {{ $labels.webhook }} is over ten minutes behind. See why on /docs.

      - alert: AttachmentGatewayWebhookFailing
        expr: |
          sum by (webhook) (increase(attachment_gateway_webhook_attempts_total{result="failed"}[15m]))
          > 0.5 * sum by (webhook) (increase(attachment_gateway_webhook_attempts_total[15m]))
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: Most requests to the webhook {{ $labels.webhook }} fail. See why on /docs.

      - alert: AttachmentGatewayWebhookMissedEvents
        expr: |
          sum by (webhook) (
            increase(attachment_gateway_webhook_gaps_total[30m]) > 0
            or attachment_gateway_webhook_gaps_total > 0
              unless attachment_gateway_webhook_gaps_total offset 30m
          )
        labels: {severity: critical}
        annotations:
          summary: Events were dropped before {{ $labels.webhook }} had them. List the files again.

      - alert: AttachmentGatewayScannerFailing
        expr: |
          sum(
            increase(attachment_gateway_scans_total{result="failed"}[10m]) > 0
            or attachment_gateway_scans_total{result="failed"} > 0
              unless attachment_gateway_scans_total offset 10m
          )
        labels: {severity: critical}
        annotations:
          summary: clamd gives no verdict, so uploads get 503. Check the setting `clamd`.

      - alert: AttachmentGatewaySettingsNotApplied
        expr: max by (code) (attachment_gateway_reload_warnings) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Changed settings are not in effect ({{ $labels.code }}). See the status on /docs.

      # They differ during every rollout, hence the wait.
      - alert: AttachmentGatewaySettingsDiffer
        expr: max by (setting) (attachment_gateway_settings_differ) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Replicas on one Redis disagree on {{ $labels.setting }}. The status names them.
