(** What [remove], [insert] and [add] do to a memory. *)

From Directory Require Export Memory Lists.

(** * Order *)

Lemma ordered_distinct m : ordered m -> NoDup (sites m).
Proof.
  induction m as [|e m IH]; simpl; constructor; [|tauto].
  intros (x & Hsite & Hx)%in_map_iff. now apply H in Hx.
Qed.

Lemma ordered_head e m x : ordered (e :: m) -> In x (e :: m) -> counter x <= counter e.
Proof. intros [Hhead _] [<-|Hx%Hhead]; lia. Qed.

Lemma ordered_app a b x y :
  ordered (a ++ b) -> In x a -> In y b -> counter y < counter x /\ site_of y <> site_of x.
Proof.
  induction a as [|e a IH]; simpl; [easy|].
  intros [Hhead Hrest] [<-|Hx] Hy; auto using in_or_app.
Qed.

Lemma firstn_ordered n m : ordered m -> ordered (firstn n m).
Proof.
  revert n. induction m as [|e m IH]; intros [|n]; simpl; try easy.
  intros [Hhead Hrest]. split; eauto using in_firstn.
Qed.

(** * remove *)

Lemma in_remove s m x : In x (remove s m) -> In x m.
Proof. induction m as [|e m IH]; simpl; [|destruct (site_of e =? s); simpl]; tauto. Qed.

Lemma remove_keeps s m x : In x m -> site_of x <> s -> In x (remove s m).
Proof.
  induction m as [|e m IH]; simpl; [easy|].
  destruct (Nat.eqb_spec (site_of e) s); simpl; intuition congruence.
Qed.

Lemma remove_drops s m x : ordered m -> In x (remove s m) -> site_of x <> s.
Proof.
  induction m as [|e m IH]; simpl; [easy|]. intros [Hhead Hrest].
  destruct (Nat.eqb_spec (site_of e) s) as [<-|]; [apply Hhead|]. intros [<-|]; auto.
Qed.

Lemma remove_ordered s m : ordered m -> ordered (remove s m).
Proof.
  induction m as [|e m IH]; simpl; [easy|]. intros [Hhead Hrest].
  destruct (site_of e =? s); simpl; eauto using in_remove.
Qed.

Lemma remove_absent s m : (forall x, In x m -> site_of x <> s) -> remove s m = m.
Proof.
  induction m as [|e m IH]; simpl; intros Habsent; [easy|].
  destruct (Nat.eqb_spec (site_of e) s) as [Hs|]; [|now rewrite IH by auto].
  now apply Habsent in Hs; [|left].
Qed.

Lemma remove_length s m : length m <= S (length (remove s m)).
Proof. induction m as [|e m IH]; simpl; [|destruct (site_of e =? s); simpl]; lia. Qed.

(** * above *)

Lemma in_above k m x : In x (above k m) -> In x m /\ k < counter x.
Proof.
  induction m as [|e m IH]; simpl; [easy|].
  destruct (Nat.ltb_spec k (counter e)); [|easy]. intros [<-|]; tauto.
Qed.

Lemma above_keeps k m x : ordered m -> In x m -> k < counter x -> In x (above k m).
Proof.
  induction m as [|e m IH]; [easy|]. intros Hm Hx Hk.
  pose proof (ordered_head e m x Hm Hx). simpl in *.
  destruct (Nat.ltb_spec k (counter e)); simpl; [tauto|lia].
Qed.

Lemma above_all k m : (forall x, In x m -> k < counter x) -> above k m = m.
Proof.
  induction m as [|e m IH]; simpl; intros Hall; [easy|].
  now rewrite (proj2 (Nat.ltb_lt _ _)), IH by auto.
Qed.

Lemma above_ordered k m : ordered m -> ordered (above k m).
Proof.
  induction m as [|e m IH]; simpl; [easy|]. intros [Hhead Hrest].
  destruct (k <? counter e); [|easy]. split; [|auto]. intros x [Hx _]%in_above. auto.
Qed.

Lemma above_length k m : length (above k m) <= length m.
Proof. induction m as [|e m IH]; simpl; [|destruct (k <? counter e); simpl]; lia. Qed.

Lemma above_antitone j k m : j <= k -> length (above k m) <= length (above j m).
Proof.
  intros Hjk. induction m as [|e m IH]; simpl; [lia|].
  destruct (Nat.ltb_spec k (counter e)), (Nat.ltb_spec j (counter e)); simpl; lia.
Qed.

Lemma above_firstn k n m : above k (firstn n m) = firstn n (above k m).
Proof.
  revert n. induction m as [|e m IH]; intros [|n]; simpl; try easy.
  destruct (k <? counter e); [now rewrite IH|easy].
Qed.

Lemma above_remove k s m : length (above k m) <= S (length (above k (remove s m))).
Proof.
  induction m as [|e m IH]; simpl; [lia|].
  destruct (site_of e =? s); simpl; destruct (k <? counter e); simpl; lia.
Qed.

(** * insert *)

(** The three things that [insert] can do at the head of a memory. *)
Variant insertion (e x : entry) (m : memory) : memory -> Prop :=
| goes_first : counter x < counter e -> insertion e x m (e :: remove (site_of e) (x :: m))
| is_known : counter e <= counter x -> site_of x = site_of e \/ counter x = counter e ->
    insertion e x m (x :: m)
| goes_on : counter e < counter x -> site_of x <> site_of e -> insertion e x m (x :: insert e m).

Lemma insert_cases e x m : insertion e x m (insert e (x :: m)).
Proof.
  cbn [insert]. destruct (Nat.ltb_spec (counter x) (counter e)); [now constructor|].
  destruct (Nat.eqb_spec (site_of x) (site_of e)), (Nat.eqb_spec (counter x) (counter e));
    constructor; lia.
Qed.

Lemma in_insert e m y : In y (insert e m) -> y = e \/ In y m.
Proof.
  induction m as [|x m IH]; [simpl; intuition|]. destruct (insert_cases e x m).
  - intros [<-|Hy%in_remove]; auto.
  - auto.
  - simpl. tauto.
Qed.

Lemma insert_ordered e m : ordered m -> ordered (insert e m).
Proof.
  induction m as [|x m IH]; [easy|]. intros Hm. destruct (insert_cases e x m).
  - split; [|now apply remove_ordered]. intros y Hy. split; [|exact (remove_drops _ _ _ Hm Hy)].
    apply in_remove, (ordered_head _ _ _ Hm) in Hy. lia.
  - exact Hm.
  - destruct Hm as [Hhead Hrest]. split; [|auto]. intros y [->|Hy]%in_insert; auto.
Qed.

Lemma insert_newest e m : ordered (e :: m) -> insert e m = e :: m.
Proof.
  intros [Hhead _]. destruct m as [|x m]; [easy|].
  destruct (Hhead x) as [Hx _]; [now left|]. destruct (insert_cases e x m); [|lia..].
  rewrite remove_absent; [easy|apply Hhead].
Qed.

Lemma insert_oldest e m :
  (forall x, In x m -> counter e < counter x /\ site_of e <> site_of x) -> insert e m = m ++ [e].
Proof.
  induction m as [|x m IH]; intros Hall; [easy|].
  destruct (Hall x); [now left|]. destruct (insert_cases e x m); [lia..|].
  rewrite IH; auto with datatypes.
Qed.

Lemma above_insert k e m : length (above k m) <= length (above k (insert e m)).
Proof.
  induction m as [|x m IH]; [simpl; lia|]. destruct (insert_cases e x m).
  - pose proof (above_remove k (site_of e) (x :: m)). cbn [above] in *.
    destruct (Nat.ltb_spec k (counter x)), (Nat.ltb_spec k (counter e)); cbn [length] in *; lia.
  - lia.
  - simpl. destruct (k <? counter x); simpl; lia.
Qed.

(** * Knowledge only grows *)

Lemma knows_in m e : In e m -> knows m e.
Proof. now exists e. Qed.

Lemma knows_site m e : knows m e -> In (site_of e) (sites m).
Proof. intros (x & Hx & <- & _). now apply in_map. Qed.

Lemma knows_cons x m e : knows m e -> knows (x :: m) e.
Proof. intros (y & Hy & Hsame). exists y. simpl. auto. Qed.

Lemma insert_keeps e m y : ordered m -> In y m -> knows (insert e m) y.
Proof.
  induction m as [|x m IH]; [easy|]. intros Hm Hy. destruct (insert_cases e x m).
  - destruct (Nat.eq_dec (site_of y) (site_of e)).
    + pose proof (ordered_head _ _ _ Hm Hy). exists e. repeat split; [now left|lia..].
    + now apply knows_cons, knows_in, remove_keeps.
  - now apply knows_in.
  - destruct Hy as [<-|Hy]; [apply knows_in; now left|apply knows_cons, IH; [apply Hm|easy]].
Qed.

(** [insert] refuses an entry whose counter it has under another site's name. *)
Definition agrees (e : entry) (m : memory) : Prop :=
  forall x, In x m -> counter x = counter e -> site_of x = site_of e.

Lemma insert_learns e m : agrees e m -> knows (insert e m) e.
Proof.
  unfold agrees. induction m as [|x m IH]; intros Hagrees; [apply knows_in; now left|].
  destruct (insert_cases e x m) as [|Hle Hsame|].
  - apply knows_in. now left.
  - exists x. simpl in *. intuition.
  - apply knows_cons, IH. auto with datatypes.
Qed.

Lemma covers_earlier n m x e :
  covers n m x -> site_of x = site_of e -> counter e <= counter x -> covers n m e.
Proof.
  intros [(y & Hy & ? & ?)|Hfull] Hsite Hcounter; [left|right].
  - exists y. repeat split; [easy|lia..].
  - now rewrite Hfull; apply above_antitone.
Qed.

(** An entry is cut off only from behind [n] newer ones. *)
Lemma firstn_covers n m e : ordered m -> covers n m e -> covers n (firstn n m) e.
Proof.
  intros Hm [(x & Hx & Hsite & Hcounter)|Hfull].
  - apply covers_earlier with x; [|easy..]. rewrite <- (firstn_skipn n m) in Hm, Hx.
    apply in_app_or in Hx as [Hkept|Hcut]; [left; now apply knows_in|right].
    rewrite above_all by (intros y Hy; now apply (ordered_app _ _ y x Hm)).
    assert (Hsome : length (skipn n m) <> 0) by now destruct (skipn n m).
    rewrite skipn_length in Hsome. rewrite firstn_length. lia.
  - right. rewrite above_firstn, firstn_length. lia.
Qed.

(** * add *)

Lemma in_add n e m x : In x (add n e m) -> x = e \/ In x m.
Proof. intros H%in_firstn. now apply in_insert. Qed.

Lemma add_ordered n e m : ordered m -> ordered (add n e m).
Proof. intros. now apply firstn_ordered, insert_ordered. Qed.

Lemma add_length n e m : length (add n e m) <= n.
Proof. apply firstn_le_length. Qed.

Lemma add_keeps n e m x : ordered m -> covers n m x -> covers n (add n e m) x.
Proof.
  intros Hm Hx. apply firstn_covers; [now apply insert_ordered|].
  destruct Hx as [(y & Hy & Hsite & Hcounter)|Hfull].
  - apply covers_earlier with y; [left; now apply insert_keeps|easy..].
  - right. rewrite Hfull. apply above_insert.
Qed.

Lemma add_learns n e m : ordered m -> agrees e m -> covers n (add n e m) e.
Proof. intros. apply firstn_covers; [now apply insert_ordered|left; now apply insert_learns]. Qed.

Lemma covers_site n m e : covers n m e -> In (site_of e) (sites m) \/ n <= length m.
Proof.
  intros [Hknows|Hfull]; [left; now apply knows_site|right].
  rewrite Hfull. apply above_length.
Qed.

(** It takes [n] entries to cover [n] different sites. *)
Lemma covering_is_full n m news :
  ordered news -> n <= length news -> (forall e, In e news -> covers n m e) -> n <= length m.
Proof.
  intros Hnews%ordered_distinct Hlength Hcovers.
  destruct (all_or (fun s => In s (sites m)) (n <= length m) (sites news)) as [Hall|]; [| |easy].
  - intros s (e & <- & He)%in_map_iff. now apply covers_site, Hcovers.
  - apply (NoDup_incl_length Hnews) in Hall. rewrite !map_length in Hall. lia.
Qed.
