(** The initial configuration satisfies the invariant. The work is to find what
    receiving the founders' inform does to blank tables. *)

From Directory Require Export Invariant.

Section Initial.
  Context {K : cluster}.

  Let pointing (k : nat) (m : memory) : tables := Tables false k m [] [].

  Lemma old_news_is_dropped s k pointers m :
    (forall e, In e m -> counter e <= k) ->
    fold_left (receive_remembered N s) m (pointing k pointers) = pointing k pointers.
  Proof.
    induction m as [|e m IH]; intros Hold; [easy|]. cbn [fold_left].
    assert (He : counter e <= k) by auto with datatypes.
    unfold receive_remembered at 2, receive_ack. simpl mob.
    rewrite (proj2 (Nat.ltb_ge _ _) He), andb_false_r. simpl.
    rewrite (proj2 (Nat.leb_le _ _) He). auto with datatypes.
  Qed.

  Lemma add_oldest seen e rest :
    ordered (seen ++ e :: rest) -> add N e (firstn N seen) = firstn N (seen ++ [e]).
  Proof.
    intros Hordered. unfold add. rewrite insert_oldest.
    - rewrite !firstn_app, firstn_firstn, Nat.min_id, firstn_length. do 2 f_equal. lia.
    - intros x Hx%in_firstn. apply (ordered_app _ _ _ _ Hordered Hx). now left.
  Qed.

  (** A site collects the stays down to its own, and ignores the rest. *)
  Lemma founders_news s h seen :
    ordered (seen ++ stays h) ->
    fold_left (receive_remembered N s) (stays h) (pointing 0 (firstn N seen)) =
    pointing (last_stay h s) (firstn N (seen ++ above (last_stay h s) (stays h))).
  Proof.
    revert seen. induction h as [|x h IH]; intros seen Hordered; [simpl; now rewrite app_nil_r|].
    cbn [stays fold_left last_stay above counter length].
    unfold receive_remembered at 2, receive_ack. cbn [site_of counter].
    destruct (x =? s).
    - rewrite Nat.ltb_irrefl, app_nil_r, orb_true_r. simpl. rewrite above_all.
      + apply old_news_is_dropped. intros e He%stay_bounds. lia.
      + intros e He%in_firstn. apply (ordered_app _ _ e (x @ S (length h)) Hordered He). now left.
    - rewrite (proj2 (Nat.ltb_lt (last_stay h s) _)) by apply le_n_S, last_stay_bound. simpl.
      rewrite (add_oldest _ _ (stays h)) by easy.
      etransitivity; [apply IH|]; now rewrite <- app_assoc.
  Qed.

  Hypothesis Hvalid : valid K.

  Let founders := origin :: backups.

  Lemma founders_window : window founders = stays founders.
  Proof. apply window_of_distinct; [apply Hvalid|]. simpl. now rewrite (backups_count K Hvalid). Qed.

  Variant initially (s : site) : tables -> Prop :=
  | is_origin : s = origin -> initially s (Tables true (S N) [] (stays backups) [])
  | is_unaware : ~ In s founders -> initially s blank
  | is_told : initially s (pointing (last_stay founders s)
                             (firstn N (above (last_stay founders s) (stays founders)))).

  Lemma initial_cases s : initially s (initial_tables s).
  Proof.
    unfold initial_tables. destruct (Nat.eqb_spec s origin) as [|Hs]; [now constructor|].
    destruct (among_spec s unaware).
    - constructor. intros [|Hbackup%(backups_told K Hvalid)]; congruence.
    - replace (receive_inform _ _ _ _)
        with (fold_left (receive_remembered N s) (stays founders) (pointing 0 (firstn N []))).
      + rewrite founders_news by apply stays_ordered, Hvalid. apply is_told.
      + rewrite firstn_nil. simpl. unfold receive_remembered at 2. simpl.
        now rewrite (proj2 (Nat.eqb_neq origin s)) by auto.
  Qed.

  Lemma initial_sound s : sound founders s (initial_tables s).
  Proof.
    pose proof (backups_count K Hvalid) as Hcount.
    destruct (initial_cases s) as [->|Hs|]; split; cbn [pointing blank present mob loc pres ack length];
      try easy; try lia.
    - simpl. now rewrite Nat.eqb_refl, Hcount.
    - rewrite founders_window. simpl. now rewrite Hcount.
    - rewrite visited_iff in Hs. lia.
    - apply firstn_ordered, above_ordered, stays_ordered, Hvalid.
    - apply firstn_le_length.
    - now intros e He%in_firstn%in_above.
  Qed.

  Lemma initial_agent : only_copy initial (Running origin).
  Proof.
    split; [|split]; simpl.
    - unfold initial_tables. now rewrite Nat.eqb_refl.
    - apply live_true. split; [|easy]. apply (founders_members K Hvalid). now left.
    - intros [s|]; [simpl|now intros []]. now destruct (initial_cases s) as [->| |].
  Qed.

  Lemma initial_acks : acks_accounted initial.
  Proof.
    intros s e (He & Hs & Hlater)%heir_is_later. right. right. cbn [initial tables_at history] in *.
    pose proof (stays_ordered _ (founders_distinct K Hvalid)) as Hordered.
    destruct (initial_cases s) as [->| |]; [|easy|].
    - apply stay_bounds in He. simpl in *. rewrite Nat.eqb_refl in Hlater. lia.
    - apply firstn_covers; [now apply above_ordered|]. left. now apply knows_in, above_keeps.
  Qed.

  Lemma initial_strangers s : all_or_nothing (initial_tables s).
  Proof.
    destruct (initial_cases s); [now left..|]. unfold all_or_nothing. cbn [pointing mob loc].
    intros ->. right. rewrite above_all by now intros e He%stay_bounds.
    rewrite firstn_length, stays_length. pose proof (backups_count K Hvalid). simpl. lia.
  Qed.

  Lemma initial_invariant : invariant initial.
  Proof.
    split; [|exact initial_sound|eauto using initial_agent|easy|exact initial_acks|exact initial_strangers].
    split; [apply Hvalid|now right|]. change (history initial) with founders.
    rewrite founders_window, stays_length. simpl. now rewrite (backups_count K Hvalid).
  Qed.
End Initial.
