(** The words that the theorems use, as spec/snapshot.go defines them for a cluster
    without repair. *)

From Directory Require Export Machine.

Inductive copy := Running (s : site) | Travelling (to : site) (m : migration).

(** An image counts once, however often the links have repeated it. *)
Definition has_copy (c : config) (a : copy) : Prop :=
  match a with
  | Running s => present (tables_at c s) = true
  | Travelling to m => In (ImageFrame to m) (network c) /\ awaited c (ImageFrame to m) = true
  end.

(** The agent really was at that site with that counter. *)
Definition happened (c : config) (e : entry) : Prop := In e (stays (history c)).

Section Properties.
  Context {K : cluster}.

  (** The agent is on a live site, and no ack is owed between live sites. Frames may
      still be in flight. *)
  Definition at_rest (c : config) (host : site) : Prop :=
    live c host = true /\ present (tables_at c host) = true /\
    forall from to, live c from = true -> live c to = true -> owes c from to = false.

  Definition failures (c : config) : nat := length (filter (failed c) members).

  (** Where a site would send a message. One without an entry tries the backups. *)
  Definition parents (c : config) (s : site) : list site :=
    match mob (tables_at c s), loc (tables_at c s) with
    | 0, [] => backups
    | _, pointers => sites pointers
    end.

  Definition live_parents (c : config) (s : site) : list site := filter (live c) (parents c s).

  (** [leads c host s]: a chain of live parents runs from [s] to [host]. *)
  Inductive leads (c : config) (host : site) : site -> Prop :=
  | leads_here : leads c host host
  | leads_on s p : In p (live_parents c s) -> leads c host p -> leads c host s.

  (** One pointer or more, followed in turn. *)
  Inductive points_to (c : config) (s : site) : site -> Prop :=
  | points_directly p : In p (sites (loc (tables_at c s))) -> points_to c s p
  | points_on p q : points_to c s p -> In q (sites (loc (tables_at c p))) -> points_to c s q.

  (** The rules that bring no new work: all but moves, informs, repeats and the losses
      that call for repeats. *)
  Definition settling (c : config) (r : rule) : bool :=
    match r with
    | MigrateAgent _ _ | Inform _ _ | Repeat _ | Lose _ => false
    | SendAck from to => negb (listed (ack_frame c from to) (sent c))
    | _ => true
    end.

  Definition settled (c : config) : Prop := network c = [] /\ exists host, at_rest c host.

  (** A settling rule can fire, and no site has to fail for it. *)
  Definition can_progress (c : config) : Prop :=
    exists r, enabled c r = true /\ settling c r = true /\ forall s, r <> StopFailure s.
End Properties.
