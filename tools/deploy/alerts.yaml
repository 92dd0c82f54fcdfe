# Prometheus alert rules, for replicas that are scraped under the job name r2b2.
groups:
  - name: r2b2
    rules:
      # The severities follow those of the alert log: high is critical, medium a warning, low info.
      - alert: R2B2LabelConflict
        expr: >-
          sum by (model) (increase(r2b2_label_conflicts_total[10m]) > 0
          or (r2b2_label_conflicts_total > 0 unless r2b2_label_conflicts_total offset 10m))
        labels: {severity: critical}
        annotations:
          summary: An attack on {{ $labels.model }} has found a second label for a picture.

      - alert: R2B2ManyPerturbedQueries
        # A kit takes 3% of clean images for perturbed.
        expr: >-
          sum by (model) (rate(r2b2_perturbed_queries_total[30m]))
          / sum by (model) (rate(r2b2_queries_total[30m])) > 0.1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Over 10% of the queries to {{ $labels.model }} look perturbed. Is it an attack, or a kit that doesn't fit?

      - alert: R2B2AttackSeen
        # The second term is for a replica whose first scrape already shows an attack.
        expr: >-
          sum by (model) (increase(r2b2_attacks_seen_total[10m]) > 0
          or (r2b2_attacks_seen_total > 0 unless r2b2_attacks_seen_total offset 10m))
        labels: {severity: warning}
        annotations:
          summary: Queries to {{ $labels.model }} look like an attack. The alert log names the client.

      - alert: R2B2ReplicaDown
        expr: up{job="r2b2"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} doesn't answer."

      - alert: R2B2UpstreamFailing
        expr: r2b2_upstream_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The model server behind {{ $labels.instance }} is down, slow or wrong.

      - alert: R2B2ServerErrors
        expr: >-
          sum by (model) (rate(r2b2_responses_total{status=~"5.."}[5m]))
          / sum by (model) (rate(r2b2_responses_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 5% of the requests to {{ $labels.model }} fail.

      - alert: R2B2TracksNotShared
        expr: r2b2_state_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost Redis, so an attacker gets a first query on each replica."

      - alert: R2B2TracksShortLived
        # All that is held was replaced within ten minutes.
        expr: increase(r2b2_evictions_total[10m]) > r2b2_tracks
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} forgets an image within minutes. Raise r2b2:memory."

      - alert: R2B2ShadowChangesMany
        expr: >-
          sum by (model) (rate(r2b2_shadow_changes_total[30m]))
          / sum by (model) (rate(r2b2_shadow_judged_total[30m])) > 0.05
        for: 30m
        labels: {severity: info}
        annotations:
          summary: The defense would change over 5% of the labels of {{ $labels.model }}.

      - alert: R2B2ShadowCannotJudge
        expr: rate(r2b2_shadow_unjudged_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Without shadow mode, {{ $labels.instance }} would fail some requests. Its log says why.
