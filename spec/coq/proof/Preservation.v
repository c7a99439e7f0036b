(** Each rule keeps the invariant, so every legal configuration has it. *)

From Directory Require Export Invariant.
From Directory Require Import Initial.

Section Preservation.
  Context {K : cluster}.

  (** * Moves *)

  Lemma migrate_agent_invariant c from to :
    invariant c -> present (tables_at c from) = true -> live c to = true -> to <> from ->
    invariant (fire c (MigrateAgent from to)).
  Proof.
    intros I Hhost Hlive Hto. pose proof (inv_sound c I) as Hsound.
    destruct (the_copy c (Running from) I Hhost) as (_ & _ & Honly).
    set (t := migrate_agent (tables_at c from)). set (m := image from (tables_at c from)).
    assert (Hawaited : forall f, awaited (fire c (MigrateAgent from to)) f = awaited c f).
    { intros f. apply awaited_by_mob. intros s. now apply (update_keeps mob). }
    split.
    - apply I.
    - apply (store_everywhere (sound (history c)) c from t); auto. now apply migrate_agent_sound.
    - exists (Travelling to m). split; [|split].
      + split; [now left|]. rewrite Hawaited. apply awaited_image, le_n_S. simpl.
        rewrite (host_is_newest _ _ _ (Hsound from) Hhost), (mob_is_last _ _ _ (Hsound to)).
        apply last_stay_bound.
      + repeat split; auto. now apply (Hsound from).
      + intros [s|to' m']; cbn [has_copy].
        * simpl. at_site s from; [easy|]. intros Hs%(Honly (Running s)). congruence.
        * rewrite Hawaited. intros [[[= <- <-]|Hin] Hother]; [easy|].
          discriminate (Honly (Travelling to' m') (conj Hin Hother)).
    - intros f [<-|Hf]; [easy|]. now apply (store_honest c from t), I.
    - now apply (store_accounted c from t); [apply I|..].
    - apply (store_everywhere (fun _ => all_or_nothing) c from t); apply I.
  Qed.

  (** The agent arrives: the one step in which the history grows. *)
  Section Arrival.
    Variables (c : config) (to : site) (m : migration).
    Hypothesis I : invariant c.
    Hypothesis Hcopy : only_copy c (Travelling to m).

    Let t := receive_agent N to m (tables_at c to).
    Let c' := begin_stay to (store to t c).

    Lemma arrival_is_new : has_received m (tables_at c to) = false.
    Proof. apply negb_true_iff, Hcopy. Qed.

    Lemma arrival_sound : sound (to :: history c) to t.
    Proof. apply receive_agent_sound; [apply I|apply arrival_is_new|apply Hcopy..]. Qed.

    Lemma arrival_present : present t = true.
    Proof. unfold t, receive_agent. now rewrite arrival_is_new. Qed.

    Lemma arrival_mob : mob t = S (length (history c)).
    Proof. exact (host_is_newest _ _ _ arrival_sound arrival_present). Qed.

    Lemma nobody_hosts s : present (tables_at c s) = false.
    Proof. apply not_true_is_false. intros Hs. discriminate (proj2 (proj2 Hcopy) (Running s) Hs). Qed.

    (** The new host clears its pointers, but all that they said is older than it. *)
    Lemma arrival_heard s e :
      In e (stays (history c)) -> heard (tables_at c s) e -> heard (tables_at c' s) e.
    Proof. intros He%stay_bounds. apply store_heard. left. rewrite arrival_mob. lia. Qed.

    Lemma arrival_agent : only_copy c' (Running to).
    Proof.
      destruct Hcopy as ([_ Hnew%awaited_image] & (Hlive & _ & Hlast%window_head) & Honly).
      split; [simpl; rewrite update_same; apply arrival_present|]. split; [exact Hlive|].
      intros [s|to' m'].
      - simpl. at_site s to; [easy|]. now rewrite nobody_hosts.
      - (* An image that is awaited now was awaited before, so it is the one just received. *)
        intros [Hin Hawaited%awaited_image]. simpl in Hawaited. pose proof arrival_mob.
        assert (Hsame : Travelling to' m' = Travelling to m).
        { apply Honly. split; [easy|]. apply awaited_image. unfold arrival in *. at_site to' to; lia. }
        injection Hsame as -> ->. rewrite update_same in Hawaited. unfold arrival in *. lia.
    Qed.

    Lemma arrival_frames f : honest c f -> honest c' f.
    Proof.
      destruct f; simpl; [easy|tauto| |intuition auto with datatypes].
      intros [Hstay Hheard]. split; [auto|now apply arrival_heard].
    Qed.

    Lemma arrival_acks : acks_accounted c'.
    Proof.
      pose proof (inv_sound c I to) as Hold.
      assert (Hack : ack t = owe (pres t) (ack (tables_at c to))).
      { unfold t, receive_agent. now rewrite arrival_is_new. }
      intros s e [Hs [[-> Hremembered]|Hheir]]%in_heirs.
      - (* The new stay owes an ack to the whole memory. *)
        left. simpl. rewrite update_same, Hack.
        pose proof (host_has_window _ _ _ arrival_sound arrival_present) as Hwindow.
        apply (owe_adds (to :: history c)).
        + apply Hold.
        + intros x Hx. apply window_happened. rewrite Hwindow. now right.
        + intros x Hx. right. now apply (ack_others _ _ _ Hold).
        + change (In s (sites (window (to :: history c)))) in Hremembered.
          rewrite Hwindow in Hremembered. now destruct Hremembered.
      - (* What older stays owe is kept: difference 3. *)
        destruct (inv_acks c I s e Hheir) as [Howed|Hheard].
        + left. simpl. revert Howed. generalize (site_of e). intros x Howed.
          at_site x to; [|easy]. rewrite Hack. now apply owe_keeps; [apply Hold|].
        + right. apply arrival_heard; [|easy]. now apply heir_is_later in Hheir.
    Qed.

    Lemma arrival_invariant : invariant c'.
    Proof.
      split.
      - destruct (inv_founded c I). split; [|now apply incl_tl|now apply window_stays_full].
        apply incl_cons; [|easy]. apply (live_true c), Hcopy.
      - intros s. simpl. at_site s to; [apply arrival_sound|].
        apply sound_elsewhere; [apply I|apply nobody_hosts|auto].
      - eauto using arrival_agent.
      - intros f Hf. now apply arrival_frames, I.
      - apply arrival_acks.
      - apply (store_everywhere (fun _ => all_or_nothing) c to t); [apply I|].
        unfold all_or_nothing. now rewrite arrival_mob.
    Qed.
  End Arrival.

  Lemma receive_agent_invariant c to m :
    invariant c -> In (ImageFrame to m) (network c) -> invariant (fire c (ReceiveAgent to m)).
  Proof.
    intros I Hin. cbn [fire]. destruct (has_received m (tables_at c to)) eqn:Hrepeat.
    - unfold receive_agent. rewrite Hrepeat. apply consume_invariant.
      + apply learning_invariant; try apply I. apply learns_nothing.
      + simpl. now rewrite update_same, Hrepeat.
    - apply consume_invariant.
      + apply arrival_invariant, the_copy; try easy. simpl. now rewrite Hrepeat.
      + simpl. rewrite update_same. unfold receive_agent. rewrite Hrepeat.
        apply negb_false_iff, Nat.leb_refl.
  Qed.

  (** * Acks *)

  Lemma owed_is_honest c from to :
    invariant c -> owes c from to = true -> honest c (ack_frame c from to).
  Proof.
    intros I (e & <- & He)%among_true%in_map_iff. pose proof (inv_sound c I from) as Hsound. split.
    - unfold send_ack. rewrite (mob_is_last _ _ _ Hsound). apply last_stay_happened.
      rewrite <- (mob_is_last _ _ _ Hsound). apply (ack_older _ _ _ Hsound) in He. lia.
    - now apply stay_site, (ack_others _ _ _ Hsound).
  Qed.

  Lemma receive_ack_invariant c to e :
    invariant c -> In (AckFrame to e) (network c) -> invariant (fire c (ReceiveAck to e)).
  Proof.
    intros I [He Hvisited%visited_iff]%(inv_frames c I).
    destruct (receive_ack_spec _ _ _ e (inv_sound c I to) He) as (Hsound & Hlearns & Hheard).
    apply post_invariant; [| |easy].
    - apply consume_invariant; [|easy]. apply learning_invariant; try easy.
      unfold all_or_nothing. now rewrite (mob_is_last _ _ _ Hsound).
    - simpl. rewrite update_same. now destruct e.
  Qed.

  (** To have heard of a stay is to have heard of the earlier ones at its site. This is
      why one ack, with the current mob, settles what several stays owe. *)
  Lemma heard_earlier t e k : heard t (site_of e @ k) -> counter e <= k -> heard t e.
  Proof. intros [Hold|Hcovers] Hk; [left; simpl in Hold; lia|right; eapply covers_earlier; eauto]. Qed.

  Lemma confirm_ack_invariant c to from k :
    invariant c -> In (ConfirmFrame to from k) (network c) -> invariant (fire c (ConfirmAck to from k)).
  Proof.
    intros I [_ Hconfirmed]%(inv_frames c I). apply consume_invariant; [|easy].
    pose proof (confirm_ack_sound _ _ _ from k (inv_sound c I to)) as Hsound. unfold confirm_ack in *.
    destruct (Nat.eqb_spec k (mob (tables_at c to))) as [->|].
    2: { apply learning_invariant; try apply I. apply learns_nothing. }
    split.
    - apply I.
    - apply (store_everywhere (sound (history c))); [apply I|easy].
    - apply (agent_unmoved c); auto using store_same_copies.
    - intros f Hf. now apply store_honest, I.
    - intros s e Hheir.
      destruct (inv_acks c I s e Hheir) as [Howed|]; [|right; now apply store_heard].
      destruct (Nat.eq_dec (site_of e) to) as [<-|]; [|left; simpl; now rewrite update_other].
      destruct (Nat.eq_dec s from) as [->|].
      + right. apply store_heard; [easy|]. apply (heard_earlier _ _ _ Hconfirmed).
        apply (stay_not_after_mob (history c)); [apply I|now apply heir_is_later in Hheir].
      + left. simpl. rewrite update_same. apply in_map_iff in Howed as (x & <- & Hx).
        now apply in_map, remove_keeps.
    - apply (store_everywhere (fun _ => all_or_nothing)); apply I.
  Qed.

  (** * Informs *)

  Lemma inform_is_honest c from to :
    invariant c -> present (tables_at c from) = true ->
    honest c (InformFrame to (inform from (tables_at c from))).
  Proof.
    intros I Hhost. rewrite <- (host_has_window _ _ _ (inv_sound c I from) Hhost).
    split; [apply window_happened|]. split; [apply window_ordered|].
    rewrite (window_full _ (inv_founded c I)). lia.
  Qed.

  Lemma receive_inform_invariant c to m :
    invariant c -> In (InformFrame to m) (network c) -> invariant (fire c (ReceiveInform to m)).
  Proof.
    intros I (Hm & Hordered & Hlength)%(inv_frames c I).
    destruct (receive_inform_spec _ _ m _ (inv_sound c I to) Hm) as (Hsound & Hlearns & Hheard).
    apply consume_invariant; [|easy]. apply learning_invariant; try easy.
    (* Difference 5: to a stranger every entry is news, and there are N of them. *)
    intros Hstranger. right. apply (covering_is_full N _ m Hordered Hlength). intros e He.
    destruct (Hheard e He); [|easy]. apply Hm, stay_bounds in He. lia.
  Qed.

  (** * Failures *)

  Lemma stop_failure_invariant c s :
    invariant c -> present (tables_at c s) = false -> expects_agent c s = false -> invariant (stop s c).
  Proof.
    intros I Habsent Hunexpected. split; try apply I. apply (agent_unmoved c); [easy..|].
    assert (Hothers : forall x, x <> s -> live (stop s c) x = live c x).
    { intros x Hx. unfold live. simpl. now rewrite update_other. }
    intros [x|to m]; cbn [has_copy proper].
    - intros Hx. rewrite Hothers; congruence.
    - intros [Hin Hawaited]. rewrite Hothers; [easy|]. intros ->.
      apply not_true_iff_false in Hunexpected. apply Hunexpected, existsb_exists.
      exists (ImageFrame s m). rewrite Hawaited. simpl. now rewrite Nat.eqb_refl.
  Qed.

  (** * All the rules *)

  Lemma fire_invariant c r : invariant c -> enabled c r = true -> invariant (fire c r).
  Proof.
    intros I. destruct r; cbn [enabled];
      rewrite ?deliverable_true, ?andb_true_iff, ?negb_true_iff, ?listed_true, ?Nat.eqb_neq.
    - intros. now apply migrate_agent_invariant.
    - intros. now apply receive_agent_invariant.
    - intros. now apply set_sent_invariant, post_invariant; [|apply owed_is_honest|].
    - intros. now apply receive_ack_invariant.
    - intros. now apply confirm_ack_invariant.
    - intros. now apply post_invariant; [|apply inform_is_honest|].
    - intros. now apply receive_inform_invariant.
    - intros. now apply stop_failure_invariant.
    - intros [Hin Hdead]. apply consume_invariant, not_true_is_false; [easy|].
      intros Hlive%(awaited_goes_to_live c f I Hin). congruence.
    - intros. now apply post_invariant; [|apply I|].
    - intros. now apply set_sent_invariant, consume_invariant.
  Qed.

  Lemma legal_invariant c : valid K -> legal c -> invariant c.
  Proof. intros Hvalid. induction 1; auto using initial_invariant, fire_invariant. Qed.
End Preservation.
