# Tested by alerts.test.yml: promtool test rules alerts.test.yml
groups:
  - name: cyclewalk
    rules:
      # A chain that is waiting for its turn on a CPU takes no steps either, and is not at fault.
      - alert: CyclewalkChainStalled
        expr: |
          increase(cyclewalk_steps_total[10m]) == 0
          and ignoring (state) cyclewalk_chain_state{state=~"warming_up|sampling"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Chain {{ $labels.chain }} of {{ $labels.run }} has stopped taking steps."
          action: Look at its worker. If that hangs, stop the run and resume it.

      - alert: CyclewalkRunStalled
        expr: |
          sum without (chain) (increase(cyclewalk_steps_total[10m])) == 0
          and ignoring (phase) cyclewalk_run_phase{phase=~"starting|warming_up|sampling"} == 1
        for: 20m
        labels:
          severity: critical
        annotations:
          summary: "No chain of {{ $labels.run }} is taking steps."
          action: Check that the cluster has free CPUs and that the store can be reached.

      # The second case is a chain that has never been checkpointed. Raise the 300 if --checkpoint-seconds is over 300.
      - alert: CyclewalkCheckpointStale
        expr: |
          max without (state) (cyclewalk_chain_state{state=~"warming_up|sampling"}) == 1
          unless time() - cyclewalk_checkpoint_timestamp_seconds < 300
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Chain {{ $labels.chain }} of {{ $labels.run }} has saved nothing for over 10 minutes."
          action: Check the store's free space and credentials.

      - alert: CyclewalkRestartLoop
        expr: increase(cyclewalk_restarts_total[30m]) >= 3
        labels:
          severity: warning
        annotations:
          summary: "Chain {{ $labels.chain }} of {{ $labels.run }} keeps restarting."
          action: Look for workers that run out of memory or are preempted.

      - alert: CyclewalkAcceptanceCollapsed
        expr: rate(cyclewalk_proposals_accepted_total[10m]) / rate(cyclewalk_steps_total[10m]) < 0.001
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Chain {{ $labels.chain }} of {{ $labels.run }} changes its plan in under 0.1% of steps."
          action: See why steps are rejected, then ease the bounds, constraints or weights.

      # The run judges its trend over a fourfold growth in draws. No fixed window could: on its third day a
      # healthy run's R-hat falls by only 2% of its excess an hour.
      - alert: CyclewalkRhatNotFalling
        expr: cyclewalk_rhat_trend{trend="flat"} == 1 and ignoring (trend) cyclewalk_run_active == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The R-hat of {{ $labels.run }} is above its threshold and is not falling fast enough."
          action: cyclewalk status names the worst observable, any outlying chain and what to try.

      - alert: CyclewalkChainsDisagree
        expr: |
          (
            (cyclewalk_tv_pooled_max > cyclewalk_tv_threshold and cyclewalk_tv_pooled_max > 2 * cyclewalk_tv_pooled_floor_max)
            or cyclewalk_tv_apart_max > cyclewalk_tv_threshold
          )
          and cyclewalk_run_active == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The chains of {{ $labels.run }} differ by far more than noise."
          action: cyclewalk status names the worst observable, any outlying chain and what to try.

      - alert: CyclewalkFewRoundTrips
        expr: sum without (chain) (cyclewalk_chain_few_round_trips) > 0 and cyclewalk_run_active == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Plans seldom cross the ladders of {{ $labels.run }}, so tempering is doing little."
          action: If some rungs seldom swap, start again with more --rungs.

      # A run gives up on its store after two minutes.
      - alert: CyclewalkStoreErrors
        expr: increase(cyclewalk_store_errors_total[1m]) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Operations on the store of {{ $labels.run }} keep failing."
          action: Check the store's free space and credentials.

      # A failed run serves its last values until they are scraped. It clears when the run is resumed.
      - alert: CyclewalkRunFailed
        expr: |
          topk by (run) (1, last_over_time(cyclewalk_run_updated_timestamp_seconds[1d]))
          and ignoring (phase) last_over_time(cyclewalk_run_phase{phase="failed"}[1d]) == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.run }} has failed."
          action: cyclewalk status gives the cause. Mend it, and go on with cyclewalk resume.

      # The endpoint also goes when a run ends well, so `up` will not do. A resumed run may be on another
      # machine, so only its newest coordinator counts.
      - alert: CyclewalkExporterGone
        expr: |
          (
            topk by (run) (1, last_over_time(cyclewalk_run_updated_timestamp_seconds[1d]))
            and last_over_time(cyclewalk_run_active[1d]) == 1
          )
          unless on (run) cyclewalk_run_active
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.run }} vanished before it ended."
          action: Check with cyclewalk status, and go on with cyclewalk resume.
