(** Facts about lists and booleans that the standard library lacks. *)

From Coq Require Export Lia.
From Directory Require Import Memory.

Lemma in_firstn {A} n (l : list A) x : In x (firstn n l) -> In x l.
Proof. intros H. rewrite <- (firstn_skipn n l). apply in_or_app. auto. Qed.

Lemma filter_length_le {A} (p q : A -> bool) l :
  (forall x, p x = true -> q x = true) -> length (filter p l) <= length (filter q l).
Proof.
  intros Hpq. induction l as [|a l IH]; simpl; [lia|].
  destruct (p a) eqn:Hp; [rewrite (Hpq a Hp)|destruct (q a)]; simpl; lia.
Qed.

Lemma filter_length_lt {A} (p q : A -> bool) l a :
  (forall x, p x = true -> q x = true) -> In a l -> p a = false -> q a = true ->
  length (filter p l) < length (filter q l).
Proof.
  intros Hpq Hin Hp Hq. apply in_split in Hin as (l1 & l2 & ->).
  rewrite !filter_app, !app_length. simpl. rewrite Hp, Hq. simpl.
  pose proof (filter_length_le p q l1 Hpq). pose proof (filter_length_le p q l2 Hpq). lia.
Qed.

Lemma filter_length_bound {A} (p : A -> bool) l : length (filter p l) <= length l.
Proof. induction l as [|a l IH]; simpl; [|destruct (p a); simpl]; lia. Qed.

(** Distributes a choice out of a universal, which is constructive over a list. *)
Lemma all_or {A} (P : A -> Prop) (Q : Prop) l :
  (forall x, In x l -> P x \/ Q) -> (forall x, In x l -> P x) \/ Q.
Proof.
  induction l as [|a l IH]; intros H; [left; easy|].
  destruct (H a) as [Ha|]; [now left| |now right].
  destruct IH as [Hl|]; [intros; apply H; now right| |now right].
  left. intros x [<-|Hx]; auto.
Qed.

Lemma among_spec s l : reflect (In s l) (among s l).
Proof.
  apply iff_reflect. unfold among. rewrite existsb_exists. split.
  - exists s. now rewrite Nat.eqb_refl.
  - now intros (x & Hx & ->%Nat.eqb_eq).
Qed.

Lemma among_true s l : among s l = true <-> In s l.
Proof. symmetry. apply reflect_iff, among_spec. Qed.
