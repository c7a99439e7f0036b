(** Runs that Coq computes, to show that the theorems could have been false: the
    guard of difference 1 is needed, and so is the bound on failures. *)

From Directory Require Import Properties Lists.

Section Play.
  Context {K : cluster}.
  Variable step : config -> rule -> config.

  Definition play (rules : list rule) (c : config) : config := fold_left step rules c.

  Fixpoint playable (rules : list rule) (c : config) : bool :=
    match rules with
    | [] => true
    | r :: later => enabled c r && playable later (step c r)
    end.
End Play.

Lemma play_legal {K : cluster} rules c :
  legal c -> playable fire rules c = true -> legal (play fire rules c).
Proof.
  revert c. induction rules as [|r later IH]; intros c Hc; [easy|].
  intros [Hr Hlater]%andb_prop. apply IH; [now constructor|easy].
Qed.

(** Four sites and N = 2. The agent starts at 1, and its backups are 2 and 3. *)
Local Instance four_sites : cluster := Cluster 2 [1; 2; 3; 4] 1 [2; 3] [].

Example four_sites_is_valid : valid four_sites.
Proof. split; simpl; try easy; try (repeat constructor; simpl; lia). intros s. simpl. lia. Qed.

(** * The printed receive_ack *)

(** Our machine, but for the one rule as figure 5.2 of the paper has it. *)
Definition fire_as_printed (c : config) (r : rule) : config :=
  match r with
  | ReceiveAck to e =>
      let t := tables_at c to in
      store to (Tables (present t) (mob t) (add N e (loc t)) (pres t) (ack t)) (fire c r)
  | _ => fire c r
  end.

(** The agent goes 1, 2, 1, 3. The ack from 2 to 3 is slower than the agent. The run
    keeps to the paper's terms: a host sends all its acks before the agent leaves, and no
    link loses, repeats or reorders. *)
Definition slow_ack : list rule := [
  MigrateAgent 1 2; ReceiveAgent 2 (Migration (1 @ 3) [2 @ 2; 3 @ 1]);
  SendAck 2 1; SendAck 2 3; ReceiveAck 1 (2 @ 4);
  MigrateAgent 2 1; ReceiveAgent 1 (Migration (2 @ 4) [1 @ 3; 3 @ 1]);
  SendAck 1 2; SendAck 1 3; ReceiveAck 3 (1 @ 5);
  MigrateAgent 1 3; ReceiveAgent 3 (Migration (1 @ 5) [2 @ 4; 3 @ 1]);
  SendAck 3 1; SendAck 3 2; ReceiveAck 2 (3 @ 6);
  ReceiveAck 3 (2 @ 4)
].

Example printed_rule_breaks_forward :
  let c := play fire_as_printed slow_ack initial in
  playable fire_as_printed slow_ack initial = true /\
  (exists e, In e (loc (tables_at c 3)) /\ counter e < mob (tables_at c 3)) /\
  points_to c 3 3.
Proof.
  split; [reflexivity|]. split.
  - exists (2 @ 4). vm_compute. auto.
  - apply points_on with 2; [apply points_directly|]; vm_compute; auto.
Qed.

(** * N failures *)

(** The agent goes from 1 to 4, and 3 drops out of its memory with 1 and 2 for parents.
    Then 1 fails. *)
Definition one_failure : list rule := [
  MigrateAgent 1 4; ReceiveAgent 4 (Migration (1 @ 3) [2 @ 2; 3 @ 1]);
  SendAck 4 1; ReceiveAck 1 (4 @ 4); ConfirmAck 4 1 4;
  SendAck 4 2; ReceiveAck 2 (4 @ 4); ConfirmAck 4 2 4;
  StopFailure 1
].

(** The hypotheses of [reachable] can all be met, with a failure. *)
Example one_failure_leaves_a_path :
  let c := play fire one_failure initial in
  legal c /\ at_rest c 4 /\ failures c = N - 1 /\ leads c 4 3.
Proof.
  split; [apply play_legal; constructor|]. repeat split.
  - intros from to [[<-|[<-|[<-|[<-|[]]]]]%among_true _]%andb_prop _; reflexivity.
  - apply leads_on with 2; [|apply leads_on with 4; [|constructor]]; vm_compute; auto.
Qed.

Example n_failures_break_reachable :
  let c := play fire (one_failure ++ [StopFailure 2]) initial in
  legal c /\ at_rest c 4 /\ failures c = N /\ live c 3 = true /\ ~ leads c 4 3.
Proof.
  split; [apply play_legal; constructor|]. repeat split.
  - intros from to [[<-|[<-|[<-|[<-|[]]]]]%among_true _]%andb_prop _; reflexivity.
  - intros Hpath. inversion Hpath as [|s p Hparent]. exact Hparent.
Qed.
