(** The bounded memory of sites: Go's package addmemory.

    The proof is about one birth and one epoch, so a counter is its moves. *)

From Coq Require Export Arith Bool List.
Export ListNotations.

Notation site := nat (only parsing).

(** [s @ k] says that the agent was at site [s] when its counter was [k]. *)
Record entry := Entry { site_of : site; counter : nat }.
Infix "@" := Entry (at level 55, no associativity).

Notation memory := (list entry).
Notation sites := (map site_of).

Definition among (s : site) (l : list site) : bool := existsb (Nat.eqb s) l.

Fixpoint remove (s : site) (m : memory) : memory :=
  match m with
  | [] => []
  | x :: rest => if site_of x =? s then rest else x :: remove s rest
  end.

Fixpoint insert (e : entry) (m : memory) : memory :=
  match m with
  | [] => [e]
  | x :: rest =>
      if counter x <? counter e then e :: remove (site_of e) m
      else if (site_of x =? site_of e) || (counter x =? counter e) then m
      else x :: insert e rest
  end.

Definition add (n : nat) (e : entry) (m : memory) : memory := firstn n (insert e m).

Fixpoint above (k : nat) (m : memory) : memory :=
  match m with
  | [] => []
  | x :: rest => if k <? counter x then x :: above k rest else []
  end.

(** * What is claimed of a memory *)

(** Counters fall, and no site comes twice. *)
Fixpoint ordered (m : memory) : Prop :=
  match m with
  | [] => True
  | e :: rest =>
      (forall x, In x rest -> counter x < counter e /\ site_of x <> site_of e) /\ ordered rest
  end.

(** [m] has [e], or a later stay at the same site. *)
Definition knows (m : memory) (e : entry) : Prop :=
  exists x, In x m /\ site_of x = site_of e /\ counter e <= counter x.

(** [m] knows [e], unless [n] newer entries have crowded it out. *)
Definition covers (n : nat) (m : memory) (e : entry) : Prop :=
  knows m e \/ n <= length (above (counter e) m).
