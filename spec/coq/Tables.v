(** One site's tables and the rules that change them: directory/tables.go, method
    for method. Replay.v holds the two to the same results.

    Within one birth Go's [admit] lets every entry in, so it has no counterpart. *)

From Directory Require Export Memory.

Record tables := Tables {
  present : bool;
  mob : nat;
  loc : memory;
  pres : memory;
  ack : memory
}.

Definition blank : tables := Tables false 0 [] [] [].

(** An agent in transit: the stay that it has left, and its memory. *)
Record migration := Migration { origin_of : entry; carried : memory }.

Definition arrival (m : migration) : nat := S (counter (origin_of m)).

Section Rules.
  Variables (n : nat) (self : site).

  Definition send_ack (t : tables) : entry := self @ mob t.

  (** migrate_agent has two results: the image, and the tables left behind. *)
  Definition image (t : tables) : migration := Migration (send_ack t) (pres t).

  Definition migrate_agent (t : tables) : tables := Tables false (mob t) (loc t) [] (ack t).

  Definition has_received (m : migration) (t : tables) : bool := arrival m <=? mob t.

  (** Difference 3: the acks of a new stay join those that are still owed. *)
  Definition owe (m owed : memory) : memory := fold_left (fun a e => insert e a) m owed.

  (** Difference 4: a repeated image changes nothing. *)
  Definition receive_agent (m : migration) (t : tables) : tables :=
    if has_received m t then t
    else
      let remembered := add n (origin_of m) (remove self (carried m)) in
      Tables true (arrival m) [] remembered (owe remembered (ack t)).

  (** Difference 2: an ack is owed until it is confirmed, for the current stay. *)
  Definition confirm_ack (s : site) (k : nat) (t : tables) : tables :=
    if k =? mob t then Tables (present t) (mob t) (loc t) (pres t) (remove s (ack t)) else t.

  (** Difference 1: an ack counts only if it is newer than the last stay here. *)
  Definition receive_ack (e : entry) (t : tables) : tables :=
    if (counter e <=? mob t) || (site_of e =? self) then t
    else Tables false (mob t) (add n e (loc t)) [] (ack t).

  (** Difference 5: an inform is the host's position and its whole memory. *)
  Definition inform (t : tables) : memory := send_ack t :: pres t.

  (** A backup router learns its own counter from the memory that names it. *)
  Definition receive_remembered (t : tables) (e : entry) : tables :=
    receive_ack e
      (if (site_of e =? self) && (mob t <? counter e) && negb (present t)
       then Tables false (counter e) (above (counter e) (loc t)) (pres t) (ack t)
       else t).

  Definition receive_inform (m : memory) (t : tables) : tables :=
    match m with
    | [] => t
    | position :: remembered => fold_left receive_remembered remembered (receive_ack position t)
    end.
End Rules.
