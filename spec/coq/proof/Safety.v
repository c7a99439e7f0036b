(** What the invariant says of every configuration, and of those at rest. *)

From Directory Require Export Invariant.

Section Safety.
  Context {K : cluster}.
  Variable c : config.
  Hypothesis I : invariant c.

  (** * At all times *)

  Lemma exactly_one_copy : exists! a, has_copy c a.
  Proof. destruct (inv_agent c I) as (a & Ha & _ & Honly). exists a. split; [easy|]. symmetry. auto. Qed.

  Lemma pres_in_window s :
    pres (tables_at c s) = [] \/ window (history c) = s @ mob (tables_at c s) :: pres (tables_at c s).
  Proof. destruct (inv_sound c I s), (present (tables_at c s)); auto. Qed.

  Lemma tables_bounded s : length (loc (tables_at c s)) <= N /\ length (pres (tables_at c s)) <= N.
  Proof.
    split; [apply (inv_sound c I)|]. destruct (pres_in_window s) as [->|Hwindow]; [simpl; lia|].
    pose proof (window_full _ (inv_founded c I)) as Hfull. rewrite Hwindow in Hfull. simpl in Hfull. lia.
  Qed.

  Lemma tables_ordered s m :
    let t := tables_at c s in In m [loc t; pres t; ack t] -> ordered m /\ ~ In s (sites m).
  Proof.
    pose proof (inv_sound c I s) as Hsound. intros t [<-|[<-|[<-|[]]]]; subst t.
    - split; [apply Hsound|]. intros (e & <- & [Hstay ?]%(loc_later _ _ _ Hsound))%in_map_iff.
      pose proof (stay_not_after_mob _ _ _ Hsound Hstay). lia.
    - destruct (pres_in_window s) as [->|Hwindow]; [easy|].
      pose proof (window_ordered (history c)) as Hordered. rewrite Hwindow in Hordered.
      split; [apply Hordered|]. now apply ordered_distinct, NoDup_cons_iff in Hordered.
    - split; [apply Hsound|]. now intros (e & Hsite & [_ ?]%(ack_others _ _ _ Hsound))%in_map_iff.
  Qed.

  Lemma mob_happened s : mob (tables_at c s) <> 0 -> happened c (s @ mob (tables_at c s)).
  Proof. rewrite (mob_is_last _ _ _ (inv_sound c I s)). apply last_stay_happened. Qed.

  Lemma entries_happened s e :
    let t := tables_at c s in In e (loc t ++ pres t ++ ack t) -> happened c e.
  Proof.
    pose proof (inv_sound c I s) as Hsound. simpl. rewrite !in_app_iff. intros [He|[He|He]].
    - now apply (loc_later _ _ _ Hsound).
    - destruct (pres_in_window s) as [Hnone|Hwindow]; [now rewrite Hnone in He|].
      apply window_happened. rewrite Hwindow. now right.
    - now apply (ack_others _ _ _ Hsound).
  Qed.

  Lemma pointer_is_later s p :
    In p (sites (loc (tables_at c s))) -> mob (tables_at c s) < mob (tables_at c p).
  Proof.
    intros (e & <- & [Hstay ?]%(loc_later _ _ _ (inv_sound c I s)))%in_map_iff.
    pose proof (stay_not_after_mob _ _ _ (inv_sound c I _) Hstay). lia.
  Qed.

  Lemma chain_is_later s p : points_to c s p -> mob (tables_at c s) < mob (tables_at c p).
  Proof. induction 1 as [p Hp%pointer_is_later|p q _ ? Hq%pointer_is_later]; lia. Qed.

  Lemma host_loc_empty s : present (tables_at c s) = true -> loc (tables_at c s) = [].
  Proof.
    intros Hhost%(host_is_newest _ _ _ (inv_sound c I s)).
    pose proof (loc_later _ _ _ (inv_sound c I s)) as Hlater. destruct (loc _) as [|e m]; [easy|].
    destruct (Hlater e) as [Hstay%stay_bounds ?]; [now left|lia].
  Qed.

  (** * Parents *)

  Lemma parents_cases s :
    let t := tables_at c s in
    mob t = 0 /\ parents c s = backups \/ (mob t = 0 -> loc t <> []) /\ parents c s = sites (loc t).
  Proof. unfold parents. simpl. destruct (mob _), (loc _); auto; now right. Qed.

  Lemma parent_is_later s p : In p (parents c s) -> mob (tables_at c s) < mob (tables_at c p).
  Proof.
    destruct (parents_cases s) as [[-> ->]|[_ ->]]; [|apply pointer_is_later].
    intros Hp%(history_backups _ (inv_founded c I))%visited_iff.
    rewrite (mob_is_last _ _ _ (inv_sound c I p)). lia.
  Qed.

  Lemma stay_at_member e : In e (stays (history c)) -> In (site_of e) members.
  Proof. intros He. now apply (history_members _ (inv_founded c I)), stay_site. Qed.

  (** To count to N, show N members of which each is a parent or has failed. *)
  Lemma count_parents s l :
    NoDup l -> N <= length l -> incl l members ->
    (forall x, In x l -> live c x = true -> In x (parents c s)) ->
    N <= length (live_parents c s) + failures c.
  Proof.
    intros Hdistinct Hlength Hmembers Hparents. rewrite Hlength. unfold failures. rewrite <- app_length.
    apply (NoDup_incl_length Hdistinct). intros x Hx. unfold live_parents.
    rewrite in_app_iff, !filter_In. pose proof (live_true c x).
    destruct (failed c x); [right|left]; intuition.
  Qed.

  Lemma full_loc_counts s :
    parents c s = sites (loc (tables_at c s)) -> N <= length (loc (tables_at c s)) ->
    N <= length (live_parents c s) + failures c.
  Proof.
    intros Hparents Hfull. pose proof (inv_sound c I s) as Hsound.
    apply (count_parents s (parents c s)); try easy; rewrite Hparents.
    - apply ordered_distinct, Hsound.
    - now rewrite map_length.
    - intros x (e & <- & [Hstay _]%(loc_later _ _ _ Hsound))%in_map_iff. now apply stay_at_member.
  Qed.

  (** * At rest *)

  Variable host : site.
  Hypothesis Hrest : at_rest c host.

  Lemma host_window : window (history c) = host @ mob (tables_at c host) :: pres (tables_at c host).
  Proof. apply (inv_sound c I host), Hrest. Qed.

  (** Nothing is owed between live sites, so a live heir's ack has been heard. *)
  Lemma live_heir_is_covered s e :
    live c s = true -> In e (heirs (history c) s) -> live c (site_of e) = true ->
    covers N (loc (tables_at c s)) e.
  Proof.
    intros Hs Hheir He. destruct (inv_acks c I s e Hheir) as [Howed%among_true|[Hold|]]; [| |easy].
    - destruct Hrest as (_ & _ & Hquiet). specialize (Hquiet _ _ He Hs). unfold owes in Hquiet. congruence.
    - apply heir_is_later in Hheir. rewrite (mob_is_last _ _ _ (inv_sound c I s)) in Hold. lia.
  Qed.

  Lemma remembered_points_at_host s :
    In s (sites (pres (tables_at c host))) -> live c s = true ->
    exists others, loc (tables_at c s) = host @ mob (tables_at c host) :: others.
  Proof.
    intros Hremembered Hs. set (stay := host @ mob (tables_at c host)).
    pose proof (host_is_heir _ _ _ s host_window Hremembered) as Hheir.
    pose proof (window_head _ _ _ host_window) as Hnewest. fold stay in Hheir, Hnewest.
    assert (HN : 0 < N).
    { pose proof (tables_bounded host). destruct (pres (tables_at c host)); [easy|simpl in *; lia]. }
    (* Some pointer is as new as the host's stay, so the first is that stay. *)
    assert (exists x, In x (loc (tables_at c s)) /\ counter stay <= counter x) as (x & Hx & Hnew).
    { destruct (live_heir_is_covered s stay Hs Hheir) as [(x & ? & _ & ?)|Hfull]; [apply Hrest|eauto|].
      pose proof (in_above (counter stay) (loc (tables_at c s))) as Habove.
      destruct (above _ _) as [|x m]; [simpl in Hfull; lia|].
      exists x. destruct (Habove x); [now left|split; [easy|lia]]. }
    destruct (inv_sound c I s) as [_ Hordered _ Hlater].
    destruct (loc (tables_at c s)) as [|first others]; [easy|]. exists others. f_equal.
    destruct (Hlater first) as [Hfirst _]; [now left|].
    apply (stay_unique (history c)); [easy|now apply heir_is_later in Hheir|].
    apply stay_bounds in Hfirst. pose proof (ordered_head _ _ _ Hordered Hx). lia.
  Qed.

  Hypothesis Hvalid : valid K.

  Lemma others_have_n_parents s :
    live c s = true -> s <> host -> ~ In s (sites (pres (tables_at c host))) ->
    N <= length (live_parents c s) + failures c.
  Proof.
    intros Hs Hhost Hforgotten. destruct (parents_cases s) as [[_ Hparents]|[Hknown Hparents]].
    { (* It has never heard of the agent. *)
      destruct Hvalid as [_ [_ Hdistinct]%NoDup_cons_iff [_ Hmembers]%incl_cons_inv Hcount _].
      apply (count_parents s backups); rewrite ?Hparents, ?Hcount; auto. }
    destruct (le_lt_dec N (length (loc (tables_at c s)))) as [|Hroom]; [now apply full_loc_counts|].
    (* Its loc has room, so it has had the agent, and no heir has been crowded out. *)
    destruct (forgotten_has_n_heirs (history c) s) as (l & Hdistinct & Hlength & Hheirs).
    - rewrite visited_iff, <- (mob_is_last _ _ _ (inv_sound c I s)). intros Hstranger.
      destruct (inv_strangers c I s Hstranger); [now apply Hknown|lia].
    - rewrite host_window. now intros [<-|].
    - apply (count_parents s l); [easy|lia|..]; intros x (e & <- & He)%Hheirs%in_map_iff.
      + now apply stay_at_member, (heir_is_later _ s).
      + intros [|]%(live_heir_is_covered s e Hs He)%covers_site; [now rewrite Hparents|lia].
  Qed.

  Lemma has_live_parent s :
    failures c < N -> live c s = true -> s <> host -> exists p, In p (live_parents c s).
  Proof.
    intros Hfew Hs Hhost. destruct (among_spec s (sites (pres (tables_at c host)))) as [Hin|Hout].
    - destruct (remembered_points_at_host s Hin Hs) as [others Hloc].
      exists host. apply filter_In. split; [|apply Hrest].
      unfold parents. rewrite Hloc. destruct (mob (tables_at c s)); now left.
    - pose proof (others_have_n_parents s Hs Hhost Hout) as Hcount.
      destruct (live_parents c s) as [|p l]; [simpl in Hcount; lia|]. exists p. now left.
  Qed.

  (** Each hop raises mob, which the length of the history bounds. *)
  Lemma all_lead_to_host s : failures c < N -> live c s = true -> leads c host s.
  Proof.
    intros Hfew.
    induction s as [s IH] using (induction_ltof1 _ (fun s => length (history c) - mob (tables_at c s))).
    intros Hs. destruct (Nat.eq_dec s host) as [->|Hhost]; [constructor|].
    destruct (has_live_parent s Hfew Hs Hhost) as [p Hp]. apply (leads_on c host s p Hp).
    apply filter_In in Hp as [Hlater%parent_is_later Hlive]. apply IH; [|easy]. unfold ltof.
    pose proof (last_stay_bound (history c) p). rewrite <- (mob_is_last _ _ _ (inv_sound c I p)) in *. lia.
  Qed.
End Safety.
