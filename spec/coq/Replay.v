(** Replays a run of Go's package directory on the machine that the theorems are about.
    The program in record/ writes the runs. *)

From Directory Require Export Machine.

(** A rule that Go fired, the one site that it concerned, and that site's tables after. *)
Record step := Step { fired : rule; place : site; outcome : tables }.

Inductive verdict :=
| Agrees
| NotEnabled (steps : nat) (r : rule)
| Differs (steps : nat) (s : site) (go coq : tables).

Definition tables_eq_dec (a b : tables) : {a = b} + {a <> b}.
Proof.
  pose proof bool_dec. pose proof Nat.eq_dec. pose proof (list_eq_dec entry_eq_dec). decide equality.
Defined.

Section Replay.
  Context {K : cluster}.

  Definition first_to_differ (a b : site -> tables) : option site :=
    find (fun s => if tables_eq_dec (a s) (b s) then false else true) members.

  (** Before each step and after the last, every member's tables must be Go's. *)
  Fixpoint compare (done : nat) (go : site -> tables) (c : config) (steps : list step) : verdict :=
    match first_to_differ go (tables_at c), steps with
    | Some s, _ => Differs done s (go s) (tables_at c s)
    | None, [] => Agrees
    | None, Step r s t :: later =>
        if enabled c r then compare (S done) (update go s t) (fire c r) later else NotEnabled done r
    end.
End Replay.

(** [start] has Go's first tables for the sites 1, 2, and so on. *)
Definition replay (K : cluster) (start : list tables) (steps : list step) : verdict :=
  compare 0 (fun s => nth (s - 1) start blank) initial steps.
