# In each test the faulty chain or run fires, and those beside it, which only look alike, stay quiet.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a stalled chain, beside a healthy, a waiting and a finished one
    interval: 1m
    input_series:
      - {series: 'cyclewalk_steps_total{run="a", chain="0"}', values: 0+100x10 1000x50}
      - {series: 'cyclewalk_chain_state{run="a", chain="0", state="sampling"}', values: 1x60}
      - {series: 'cyclewalk_steps_total{run="a", chain="1"}', values: 0+100x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="1", state="sampling"}', values: 1x60}
      - {series: 'cyclewalk_steps_total{run="a", chain="2"}', values: 500x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="2", state="sampling"}', values: 0x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="2", state="waiting"}', values: 1x60}
      - {series: 'cyclewalk_steps_total{run="a", chain="3"}', values: 500x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="3", state="done"}', values: 1x60}
    alert_rule_test:
      - {alertname: CyclewalkChainStalled, eval_time: 15m}
      - alertname: CyclewalkChainStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {run: a, chain: "0", severity: warning}
            exp_annotations:
              summary: Chain 0 of a has stopped taking steps.
              action: Look at its worker. If that hangs, stop the run and resume it.

  - name: a run with no CPU, beside one whose chains take turns and one at its final diagnostics
    interval: 1m
    input_series:
      - {series: 'cyclewalk_steps_total{run="a", chain="0"}', values: 0x60}
      - {series: 'cyclewalk_run_phase{run="a", phase="starting"}', values: 1x60}
      - {series: 'cyclewalk_steps_total{run="b", chain="0"}', values: 0x60}
      - {series: 'cyclewalk_steps_total{run="b", chain="1"}', values: 0+100x60}
      - {series: 'cyclewalk_run_phase{run="b", phase="sampling"}', values: 1x60}
      - {series: 'cyclewalk_steps_total{run="c", chain="0"}', values: 900x60}
      - {series: 'cyclewalk_run_phase{run="c", phase="sampling"}', values: 0x60}
      - {series: 'cyclewalk_run_phase{run="c", phase="finishing"}', values: 1x60}
    alert_rule_test:
      - {alertname: CyclewalkRunStalled, eval_time: 15m}
      - alertname: CyclewalkRunStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {run: a, severity: critical}
            exp_annotations:
              summary: No chain of a is taking steps.
              action: Check that the cluster has free CPUs and that the store can be reached.

  - name: a checkpoint that is old and one that never came, beside a fresh one and a waiting chain
    interval: 1m
    input_series:
      - {series: 'cyclewalk_checkpoint_timestamp_seconds{run="a", chain="0"}', values: 0+60x10 600x50}
      - {series: 'cyclewalk_chain_state{run="a", chain="0", state="sampling"}', values: 1x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="1", state="warming_up"}', values: 0x10 1x50}
      - {series: 'cyclewalk_checkpoint_timestamp_seconds{run="a", chain="2"}', values: 0+60x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="2", state="sampling"}', values: 1x60}
      - {series: 'cyclewalk_checkpoint_timestamp_seconds{run="a", chain="3"}', values: 0x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="3", state="sampling"}', values: 0x60}
      - {series: 'cyclewalk_chain_state{run="a", chain="3", state="waiting"}', values: 1x60}
    alert_rule_test:
      - {alertname: CyclewalkCheckpointStale, eval_time: 18m}
      - alertname: CyclewalkCheckpointStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: {run: a, chain: "0", severity: warning}
            exp_annotations:
              summary: Chain 0 of a has saved nothing for over 10 minutes.
              action: Check the store's free space and credentials.
          - exp_labels: {run: a, chain: "1", severity: warning}
            exp_annotations:
              summary: Chain 1 of a has saved nothing for over 10 minutes.
              action: Check the store's free space and credentials.

  - name: a restart loop, beside one preemption and many restarts long ago
    interval: 1m
    input_series:
      - {series: 'cyclewalk_restarts_total{run="a", chain="0"}', values: 0x30 1x4 2x4 3x4 4x20}
      - {series: 'cyclewalk_restarts_total{run="a", chain="1"}', values: 0x30 1x30}
      - {series: 'cyclewalk_restarts_total{run="a", chain="2"}', values: 9x60}
    alert_rule_test:
      - {alertname: CyclewalkRestartLoop, eval_time: 33m}
      - alertname: CyclewalkRestartLoop
        eval_time: 50m
        exp_alerts:
          - exp_labels: {run: a, chain: "0", severity: warning}
            exp_annotations:
              summary: Chain 0 of a keeps restarting.
              action: Look for workers that run out of memory or are preempted.

  - name: collapsed acceptance, beside a low one and an idle chain
    interval: 1m
    input_series:
      - {series: 'cyclewalk_steps_total{run="a", chain="0"}', values: 0+100000x60}
      - {series: 'cyclewalk_proposals_accepted_total{run="a", chain="0"}', values: 0+5000x10 50001+1x50}
      - {series: 'cyclewalk_steps_total{run="a", chain="1"}', values: 0+100000x60}
      - {series: 'cyclewalk_proposals_accepted_total{run="a", chain="1"}', values: 0+500x60}
      - {series: 'cyclewalk_steps_total{run="a", chain="2"}', values: 700x60}
      - {series: 'cyclewalk_proposals_accepted_total{run="a", chain="2"}', values: 70x60}
    alert_rule_test:
      - {alertname: CyclewalkAcceptanceCollapsed, eval_time: 15m}
      - alertname: CyclewalkAcceptanceCollapsed
        eval_time: 40m
        exp_alerts:
          - exp_labels: {run: a, chain: "0", severity: warning}
            exp_annotations:
              summary: Chain 0 of a changes its plan in under 0.1% of steps.
              action: See why steps are rejected, then ease the bounds, constraints or weights.

  - name: an R-hat that stays flat, beside one that falls again and a run that has ended
    interval: 1m
    input_series:
      - {series: 'cyclewalk_rhat_trend{run="a", trend="flat"}', values: 1x60}
      - {series: 'cyclewalk_run_active{run="a"}', values: 1x60}
      - {series: 'cyclewalk_rhat_trend{run="b", trend="flat"}', values: 1x20 0x40}
      - {series: 'cyclewalk_rhat_trend{run="b", trend="falling"}', values: 0x20 1x40}
      - {series: 'cyclewalk_run_active{run="b"}', values: 1x60}
      - {series: 'cyclewalk_rhat_trend{run="c", trend="flat"}', values: 1x60}
      - {series: 'cyclewalk_run_active{run="c"}', values: 0x60}
    alert_rule_test:
      - {alertname: CyclewalkRhatNotFalling, eval_time: 20m}
      - alertname: CyclewalkRhatNotFalling
        eval_time: 40m
        exp_alerts:
          - exp_labels: {run: a, trend: flat, severity: warning}
            exp_annotations:
              summary: The R-hat of a is above its threshold and is not falling fast enough.
              action: cyclewalk status names the worst observable, any outlying chain and what to try.

  - name: pools far apart and one chain apart, beside a short run that is only noisy
    interval: 1m
    input_series:
      - {series: 'cyclewalk_tv_pooled_max{run="a"}', values: 0.5x60}
      - {series: 'cyclewalk_tv_pooled_floor_max{run="a"}', values: 0.1x60}
      - {series: 'cyclewalk_tv_threshold{run="a"}', values: 0.1x60}
      - {series: 'cyclewalk_run_active{run="a"}', values: 1x60}
      - {series: 'cyclewalk_tv_pooled_max{run="b"}', values: 0.5x60}
      - {series: 'cyclewalk_tv_pooled_floor_max{run="b"}', values: 0.4x60}
      - {series: 'cyclewalk_tv_apart_max{run="b"}', values: 0x60}
      - {series: 'cyclewalk_tv_threshold{run="b"}', values: 0.1x60}
      - {series: 'cyclewalk_run_active{run="b"}', values: 1x60}
      - {series: 'cyclewalk_tv_apart_max{run="c"}', values: 0.9x60}
      - {series: 'cyclewalk_tv_threshold{run="c"}', values: 0.1x60}
      - {series: 'cyclewalk_run_active{run="c"}', values: 1x60}
    alert_rule_test:
      - {alertname: CyclewalkChainsDisagree, eval_time: 20m}
      - alertname: CyclewalkChainsDisagree
        eval_time: 40m
        exp_alerts:
          - exp_labels: {run: a, severity: warning}
            exp_annotations:
              summary: The chains of a differ by far more than noise.
              action: cyclewalk status names the worst observable, any outlying chain and what to try.
          - exp_labels: {run: c, severity: warning}
            exp_annotations:
              summary: The chains of c differ by far more than noise.
              action: cyclewalk status names the worst observable, any outlying chain and what to try.

  - name: a ladder with too few round trips, beside one that catches up and a run that has ended
    interval: 1m
    input_series:
      - {series: 'cyclewalk_chain_few_round_trips{run="a", chain="0"}', values: 0x60}
      - {series: 'cyclewalk_chain_few_round_trips{run="a", chain="1"}', values: 1x60}
      - {series: 'cyclewalk_run_active{run="a"}', values: 1x60}
      - {series: 'cyclewalk_chain_few_round_trips{run="b", chain="0"}', values: 1x20 0x40}
      - {series: 'cyclewalk_run_active{run="b"}', values: 1x60}
      - {series: 'cyclewalk_chain_few_round_trips{run="c", chain="0"}', values: 1x60}
      - {series: 'cyclewalk_run_active{run="c"}', values: 0x60}
    alert_rule_test:
      - {alertname: CyclewalkFewRoundTrips, eval_time: 20m}
      - alertname: CyclewalkFewRoundTrips
        eval_time: 40m
        exp_alerts:
          - exp_labels: {run: a, severity: warning}
            exp_annotations:
              summary: Plans seldom cross the ladders of a, so tempering is doing little.
              action: If some rungs seldom swap, start again with more --rungs.

  - name: a store that keeps failing, beside one that failed once
    interval: 10s
    input_series:
      - {series: 'cyclewalk_store_errors_total{run="a"}', values: 0+1x60}
      - {series: 'cyclewalk_store_errors_total{run="b"}', values: 0x5 5x50}
    alert_rule_test:
      - {alertname: CyclewalkStoreErrors, eval_time: 1m}
      - alertname: CyclewalkStoreErrors
        eval_time: 2m
        exp_alerts:
          - exp_labels: {run: a, severity: warning}
            exp_annotations:
              summary: Operations on the store of a keep failing.
              action: Check the store's free space and credentials.

  - name: a run that fails, is scraped once more, and is later resumed elsewhere
    interval: 1m
    input_series:
      - {series: 'cyclewalk_run_phase{run="a", instance="x", phase="failed"}', values: 0x4 1 stale}
      - {series: 'cyclewalk_run_updated_timestamp_seconds{run="a", instance="x"}', values: 0+60x5 stale}
      - {series: 'cyclewalk_run_phase{run="a", instance="y", phase="failed"}', values: _x30 0x10}
      - {series: 'cyclewalk_run_updated_timestamp_seconds{run="a", instance="y"}', values: _x30 1800+60x10}
    alert_rule_test:
      - {alertname: CyclewalkRunFailed, eval_time: 4m}
      - alertname: CyclewalkRunFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {run: a, instance: x, severity: critical}
            exp_annotations:
              summary: a has failed.
              action: cyclewalk status gives the cause. Mend it, and go on with cyclewalk resume.
      - {alertname: CyclewalkRunFailed, eval_time: 35m}

  - name: a killed run, beside one that ended, one still going, and one resumed and ended elsewhere
    interval: 1m
    input_series:
      - {series: 'cyclewalk_run_active{run="a", instance="x"}', values: 1x10 stale}
      - {series: 'cyclewalk_run_updated_timestamp_seconds{run="a", instance="x"}', values: 0+60x10 stale}
      - {series: 'cyclewalk_run_active{run="b", instance="x"}', values: 1x9 0 stale}
      - {series: 'cyclewalk_run_updated_timestamp_seconds{run="b", instance="x"}', values: 0+60x10 stale}
      - {series: 'cyclewalk_run_active{run="c", instance="x"}', values: 1x60}
      - {series: 'cyclewalk_run_updated_timestamp_seconds{run="c", instance="x"}', values: 0+60x60}
      - {series: 'cyclewalk_run_active{run="d", instance="x"}', values: 1x10 stale}
      - {series: 'cyclewalk_run_updated_timestamp_seconds{run="d", instance="x"}', values: 0+60x10 stale}
      - {series: 'cyclewalk_run_active{run="d", instance="y"}', values: _x13 1x5 0 stale}
      - {series: 'cyclewalk_run_updated_timestamp_seconds{run="d", instance="y"}', values: _x13 780+60x6 stale}
    alert_rule_test:
      - {alertname: CyclewalkExporterGone, eval_time: 13m}
      - alertname: CyclewalkExporterGone
        eval_time: 45m
        exp_alerts:
          - exp_labels: {run: a, instance: x, severity: critical}
            exp_annotations:
              summary: a vanished before it ended.
              action: Check with cyclewalk status, and go on with cyclewalk resume.
