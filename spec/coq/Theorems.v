(** What is proved. Each Theorem has the name of the Go invariant that it states.

    To trust them, read Memory.v, Tables.v, Machine.v and Properties.v. The files in
    proof/ define nothing that a statement here uses. *)

From Directory Require Import Properties.
From Directory Require Import Safety Settling.

(** * The memory *)

Proposition add_keeps_order_and_bound n e m :
  ordered m -> ordered (add n e m) /\ length (add n e m) <= n.
Proof. auto using add_ordered, add_length. Qed.

(** An entry gives way only to a later stay at its site, or to [n] newer entries. *)
Proposition add_never_goes_back n e m x : ordered m -> In x m -> covers n (add n e m) x.
Proof. intros Hm Hx. apply add_keeps; [easy|left; now apply knows_in]. Qed.

Proposition add_invents_nothing n e m x : In x (add n e m) -> x = e \/ In x m.
Proof. apply in_add. Qed.

(** * The directory

    For any N, any cluster of more than N sites, and any configuration that it can
    reach. *)

Section Directory.
  Context {K : cluster}.
  Variable c : config.
  Hypothesis Hvalid : valid K.
  Hypothesis Hlegal : legal c.

  Let I := legal_invariant c Hvalid Hlegal.

  Theorem one_agent : exists! a, has_copy c a.
  Proof. exact (exactly_one_copy c I). Qed.

  Theorem well_formed s :
    let t := tables_at c s in
    (length (loc t) <= N /\ length (pres t) <= N) /\
    forall m, In m [loc t; pres t; ack t] -> ordered m /\ ~ In s (sites m).
  Proof. exact (conj (tables_bounded c I s) (tables_ordered c I s)). Qed.

  Theorem truthful s :
    let t := tables_at c s in
    (mob t <> 0 -> happened c (s @ mob t)) /\
    forall e, In e (loc t ++ pres t ++ ack t) -> happened c e.
  Proof. exact (conj (mob_happened c I s) (entries_happened c I s)). Qed.

  Theorem forward s e : In e (loc (tables_at c s)) -> mob (tables_at c s) < counter e.
  Proof. apply (loc_later _ _ _ (inv_sound c I s)). Qed.

  Corollary no_cycle s : ~ points_to c s s.
  Proof. intros Hcycle%(chain_is_later c I). lia. Qed.

  Theorem host_has_no_pointer s : present (tables_at c s) = true -> loc (tables_at c s) = [].
  Proof. exact (host_loc_empty c I s). Qed.

  Theorem memory_points_at_host host s :
    at_rest c host -> In s (sites (pres (tables_at c host))) -> live c s = true ->
    exists others, loc (tables_at c s) = host @ mob (tables_at c host) :: others.
  Proof. intros Hrest. exact (remembered_points_at_host c I host Hrest s). Qed.

  (** No parent is counted twice: see [well_formed] and [valid]. *)
  Theorem n_parents host s :
    at_rest c host -> live c s = true -> s <> host -> ~ In s (sites (pres (tables_at c host))) ->
    N <= length (live_parents c s) + failures c.
  Proof. intros Hrest. exact (others_have_n_parents c I host Hrest Hvalid s). Qed.

  Theorem reachable host s : at_rest c host -> failures c < N -> live c s = true -> leads c host s.
  Proof. intros Hrest. exact (all_lead_to_host c I host Hrest Hvalid s). Qed.
End Directory.

(** Once moves, informs, repeats and losses stop, the other rules can fire only so
    often, in any order, and they stop only at rest with every frame consumed. *)
Theorem settles (K : cluster) :
  valid K ->
  exists measure : config -> nat, forall c, legal c ->
    (forall r, enabled c r = true -> settling c r = true -> measure (fire c r) < measure c) /\
    (settled c \/ can_progress c).
Proof.
  intros Hvalid. exists measure. intros c Hlegal. split.
  - intros r. now apply measure_falls, legal_invariant.
  - now apply settled_or_progress.
Qed.
