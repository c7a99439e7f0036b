(** The settling rules run out, and they run out only when all is settled. *)

From Directory Require Export Preservation.
From Directory Require Import Safety.

Section Settling.
  Context {K : cluster}.

  (** * What the rules do to mob and ack *)

  Definition is_arrival (c : config) (r : rule) : bool :=
    match r with ReceiveAgent to m => awaited c (ImageFrame to m) | _ => false end.

  (** No mob has changed, and nothing new is owed. *)
  Definition no_new_stay (c c' : config) : Prop :=
    forall s, mob (tables_at c' s) = mob (tables_at c s) /\
              incl (ack (tables_at c' s)) (ack (tables_at c s)).

  Lemma store_no_new_stay c s t :
    mob t = mob (tables_at c s) -> incl (ack t) (ack (tables_at c s)) -> no_new_stay c (store s t c).
  Proof. intros Hmob Hack x. simpl. at_site x s; auto with datatypes. Qed.

  Lemma learning_no_new_stay c s t : learns (tables_at c s) t -> no_new_stay c (store s t c).
  Proof. intros [_ Hmob Hack _]. apply store_no_new_stay; now rewrite ?Hack. Qed.

  Lemma only_arrivals_begin_stays c r :
    invariant c -> enabled c r = true -> is_arrival c r = false -> no_new_stay c (fire c r).
  Proof.
    intros I Henabled Hr. destruct r; try easy; cbn [enabled fire] in *.
    - now apply store_no_new_stay.
    - apply negb_false_iff in Hr. unfold receive_agent. rewrite Hr. now apply store_no_new_stay.
    - apply deliverable_true in Henabled as [[He _]%(inv_frames c I) _].
      now apply learning_no_new_stay, (receive_ack_spec (history c)); [apply I|].
    - apply store_no_new_stay; unfold confirm_ack; destruct (k =? _); try easy. intros e. apply in_remove.
    - apply deliverable_true in Henabled as [[Hm _]%(inv_frames c I) _].
      now apply learning_no_new_stay, (receive_inform_spec (history c)); [apply I|].
  Qed.

  (** * The measure

      Each step trades something for what weighs less: an unsent ack for a frame, the
      frame for its confirmation. An image outweighs all the acks that it can cause. *)

  Definition pairs : list (site * site) := list_prod members members.

  Definition is_unsent (c : config) (p : site * site) : bool :=
    negb (listed (ack_frame c (fst p) (snd p)) (sent c)).

  Definition unsent (c : config) : nat := length (filter (is_unsent c) pairs).

  Definition weight (f : frame) : nat :=
    match f with
    | ImageFrame _ _ => 1 + 3 * length pairs
    | AckFrame _ _ => 2
    | ConfirmFrame _ _ _ | InformFrame _ _ => 1
    end.

  Definition load (l : list frame) : nat := list_sum (map weight l).

  Definition survivors (c : config) : nat := length (filter (live c) members).

  Definition measure (c : config) : nat := 3 * unsent c + load (network c) + survivors c.

  Lemma load_cons f l : load (f :: l) = weight f + load l.
  Proof. easy. Qed.

  Lemma load_without f l : In f l -> load l = weight f + load (without f l).
  Proof.
    induction l as [|g l IH]; [easy|]. cbn [without]. destruct (frame_eq_dec g f) as [->|]; [easy|].
    intros [|Hf%IH]; [easy|]. rewrite !load_cons. lia.
  Qed.

  Lemma unsent_same c c' : no_new_stay c c' -> sent c' = sent c -> unsent c' = unsent c.
  Proof.
    intros Hsame Hsent. unfold unsent. f_equal. apply filter_ext. intros [from to].
    unfold is_unsent, ack_frame, send_ack. simpl. now rewrite Hsent, (proj1 (Hsame from)).
  Qed.

  (** A frame is consumed, and what is posted in return weighs less. *)
  Lemma exchange_lowers c c' f :
    no_new_stay c c' -> sent c' = sent c -> failed c' = failed c -> In f (network c) ->
    load (network c') < weight f + load (without f (network c)) -> measure c' < measure c.
  Proof.
    intros Hsame Hsent Hfailed Hf Hload. unfold measure, survivors, live.
    rewrite (unsent_same c c'), Hfailed, (load_without f (network c)) by easy. lia.
  Qed.

  Lemma image_lowers c to m :
    In (ImageFrame to m) (network c) -> measure (fire c (ReceiveAgent to m)) < measure c.
  Proof.
    intros Hf. set (c' := fire c _). pose proof (filter_length_bound (is_unsent c') pairs).
    assert (Hrest : network c' = without (ImageFrame to m) (network c) /\ survivors c' = survivors c).
    { subst c'. simpl. now destruct has_received. }
    unfold measure, unsent. destruct Hrest as [-> ->]. rewrite (load_without _ _ Hf). cbn [weight]. lia.
  Qed.

  Lemma first_send_lowers c from to :
    In from members -> In to members -> listed (ack_frame c from to) (sent c) = false ->
    measure (fire c (SendAck from to)) < measure c.
  Proof.
    intros Hfrom Hto Hfirst. set (c' := fire c _).
    assert (unsent c' < unsent c).
    { apply filter_length_lt with (from, to); unfold is_unsent.
      - intros p. rewrite !negb_true_iff, <- !not_true_iff_false, !listed_true. simpl. tauto.
      - now apply in_prod.
      - apply negb_false_iff, listed_true. now left.
      - now apply negb_true_iff. }
    unfold measure. change (load (network c')) with (2 + load (network c)).
    change (survivors c') with (survivors c). lia.
  Qed.

  Lemma stop_lowers c s : live c s = true -> measure (stop s c) < measure c.
  Proof.
    intros Hs. apply Nat.add_lt_mono_l, filter_length_lt with s; [|now apply live_true in Hs| |easy].
    - intros x. rewrite !live_true. simpl. now at_site x s.
    - unfold live. simpl. now rewrite update_same, andb_false_r.
  Qed.

  Lemma measure_falls c r :
    invariant c -> enabled c r = true -> settling c r = true -> measure (fire c r) < measure c.
  Proof.
    intros I Henabled Hsettling. pose proof (only_arrivals_begin_stays c r I Henabled) as Hsame.
    destruct r; try easy; cbn [enabled] in Henabled;
      rewrite ?deliverable_true, ?andb_true_iff, ?listed_true in Henabled.
    - now apply image_lowers.
    - destruct Henabled as [Hfrom%live_true [_ Hto]%(owed_is_honest c _ _ I)].
      apply first_send_lowers; [easy|now apply (inv_founded c I)|now apply negb_true_iff].
    - apply exchange_lowers with (AckFrame to e); auto; easy.
    - apply exchange_lowers with (ConfirmFrame to from k); auto; easy.
    - apply exchange_lowers with (InformFrame to m); auto; easy.
    - now apply stop_lowers.
    - apply exchange_lowers with f; try easy. destruct f; simpl; lia.
  Qed.

  (** * An ack that has been sent needs no repeat, unless a link loses a frame *)

  Definition under_way (c : config) (from to : site) (k : nat) : Prop :=
    In (AckFrame to (from @ k)) (network c) \/ In (ConfirmFrame from to k) (network c).

  Definition sent_is_under_way (c : config) : Prop :=
    forall from to k, In (AckFrame to (from @ k)) (sent c) ->
      k <= mob (tables_at c from) /\
      (k = mob (tables_at c from) -> live c from = true -> live c to = true ->
       owes c from to = true -> under_way c from to k).

  Lemma live_before c r s : live (fire c r) s = true -> live c s = true.
  Proof.
    destruct r as [|to m| | | | | |x| | |]; try easy.
    - simpl. now destruct has_received.
    - rewrite !live_true. simpl. now at_site s x.
  Qed.

  (** It stays under way until its confirmation arrives, and then it is not owed. *)
  Lemma stays_under_way c r from to :
    invariant c -> enabled c r = true -> (forall f, r <> Lose f) ->
    live c from = true -> live c to = true -> owes (fire c r) from to = true ->
    let k := mob (tables_at c from) in under_way c from to k -> under_way (fire c r) from to k.
  Proof.
    intros I Henabled Hnoloss Hfrom Hto Howes k. unfold under_way.
    assert (Hkeeps : forall f, f <> AckFrame to (from @ k) -> f <> ConfirmFrame from to k ->
      under_way c from to k -> under_way (consume f c) from to k).
    { intros f ? ? [|]; [left|right]; apply without_keeps; auto. }
    destruct r as [|x m| |x e|x y j| | | |f| |f]; try (simpl; tauto).
    - simpl. destruct has_received; now apply Hkeeps.
    - destruct (frame_eq_dec (AckFrame x e) (AckFrame to (from @ k))) as [[= -> ->]|Hother].
      + right. now left.
      + intros [|]%(Hkeeps _ Hother); [left; now right|right; now right|easy].
    - apply Hkeeps; [easy|]. intros [= -> -> ->]. apply among_true in Howes. simpl in Howes.
      unfold confirm_ack in Howes. rewrite update_same, Nat.eqb_refl in Howes.
      apply in_map_iff in Howes as (e & Hsite & He%remove_drops); [easy|apply (inv_sound c I)].
    - now apply Hkeeps.
    - apply andb_true_iff in Henabled as [_ Hdead%negb_true_iff].
      apply Hkeeps; intros ->; simpl in Hdead; congruence.
    - now destruct (Hnoloss f).
  Qed.

  (** An arrival raises its site's mob past all that was sent from there. *)
  Lemma same_stay_or_later c r s :
    invariant c -> enabled c r = true ->
    mob (tables_at c s) < mob (tables_at (fire c r) s) \/
    mob (tables_at (fire c r) s) = mob (tables_at c s) /\
      incl (ack (tables_at (fire c r) s)) (ack (tables_at c s)).
  Proof.
    intros I Henabled. destruct (is_arrival c r) eqn:Hr; [|right; now apply only_arrivals_begin_stays].
    destruct r; try easy. pose proof Hr as Hlater%awaited_image. apply negb_true_iff in Hr.
    simpl. unfold receive_agent. rewrite Hr. simpl. at_site s to; [now left|now right].
  Qed.

  Lemma in_sent c r f :
    In f (sent (fire c r)) ->
    In f (sent c) /\ (forall g, r <> Lose g) \/ exists from to, r = SendAck from to /\ f = ack_frame c from to.
  Proof.
    destruct r; simpl; try (now left); [destruct has_received; now left|].
    intros [<-|]; [right; eauto|now left].
  Qed.

  Lemma legal_under_way c : valid K -> legal c -> sent_is_under_way c.
  Proof.
    intros Hvalid. induction 1 as [|c r Hlegal IH Henabled]; [easy|].
    pose proof (legal_invariant c Hvalid Hlegal) as I.
    intros from to k [[[Hk Hway]%IH Hnoloss]|(? & ? & -> & [= -> -> ->])]%in_sent.
    - destruct (same_stay_or_later c r from I Henabled) as [|[-> Hless]]; [split; intros; lia|].
      split; [easy|]. intros -> Hfrom%live_before Hto%live_before Howes.
      apply stays_under_way, Hway; try easy.
      apply among_true. apply among_true in Howes. now apply (incl_map site_of Hless).
    - split; [easy|]. left. now left.
  Qed.

  (** * Progress *)

  Lemma any_frame_can_go c f : In f (network c) -> can_progress c.
  Proof.
    intros Hf. destruct (live c (receiver f)) eqn:Hlive.
    - assert (Hf' : deliverable c f = true) by now apply deliverable_true.
      destruct f as [to m|to e|to from k|to m];
        [exists (ReceiveAgent to m)|exists (ReceiveAck to e)
        |exists (ConfirmAck to from k)|exists (ReceiveInform to m)]; easy.
    - exists (MsgFailure f). simpl. apply listed_true in Hf. now rewrite Hf, Hlive.
  Qed.

  Lemma settled_or_progress c : valid K -> legal c -> settled c \/ can_progress c.
  Proof.
    intros Hvalid Hlegal. destruct (network c) as [|f l] eqn:Hnetwork.
    2: { right. apply (any_frame_can_go c f). rewrite Hnetwork. now left. }
    destruct (existsb (fun '(from, to) => live c from && live c to && owes c from to) pairs) eqn:Howed.
    - (* With no frame in flight, an ack that is owed has not been sent. *)
      right. apply existsb_exists in Howed as ([from to] & _ & [[Hfrom Hto]%andb_prop Howes]%andb_prop).
      exists (SendAck from to). simpl. rewrite Hfrom, Howes. repeat split; [|easy].
      apply negb_true_iff, not_true_is_false.
      intros [_ Hway]%listed_true%(legal_under_way c Hvalid Hlegal).
      unfold under_way in Hway. rewrite Hnetwork in Hway. now destruct Hway.
    - left. split; [easy|].
      destruct (inv_agent c (legal_invariant c Hvalid Hlegal)) as ([host|to m] & Hcopy & Hlive & _).
      2: { destruct Hcopy as [Hin _]. now rewrite Hnetwork in Hin. }
      exists host. repeat split; [easy..|]. intros from to Hfrom Hto. apply not_true_is_false. intros Howes.
      apply not_true_iff_false in Howed. apply Howed, existsb_exists. exists (from, to).
      rewrite Hfrom, Hto, Howes. apply live_true in Hfrom, Hto. split; [now apply in_prod|easy].
  Qed.
End Settling.
