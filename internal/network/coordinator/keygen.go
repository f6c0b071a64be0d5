package coordinator

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/selection"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// A keygen is one attempt at making a sharing (§14), of a new key or an old one.
// Its steps are takeSeats, deal (for an old key), generate and commit;
// finish follows however they end.
type keygen struct {
	*Coordinator
	policy   api.Policy
	sharing  *store.Sharing
	members  []member
	patience time.Duration
}

// newKeygen plans a job among members that hold seats 1 to n. It ends with ctx.
func (c *Coordinator) newKeygen(ctx context.Context, policy api.Policy, plan store.Plan, members []member, user api.UserSeats, attempt int) *keygen {
	sharing := &store.Sharing{ID: uuid.NewString(), KeyID: policy.KeyID, State: store.Dealing, Plan: plan, User: user}
	sharing.Deadline, _ = ctx.Deadline()
	for _, m := range members {
		seat := store.Seat{Index: m.seat, State: store.Seated}
		if m.node != nil {
			seat.Node = m.node.id
		}
		sharing.Seats = append(sharing.Seats, seat)
	}
	// A round of key generation is far more work than one of signing.
	return &keygen{c, policy, sharing, members, patience(attempt, 3*c.RoundTimeout, c.KeygenTTL)}
}

// detach gives a job that makes a sharing its TTL, and lets it finish though its
// caller has gone: a retry with the same idempotency key then finds the key.
func (c *Coordinator) detach(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), c.KeygenTTL)
}

// draw selects a group from the nodes that are online (§13.2). A busy node stays
// eligible and the job waits for it, so that load cannot steer the choice. The
// nodes to avoid, worst first, are passed over as far as there are enough others.
func (c *Coordinator) draw(in selection.Input, avoid []string) (selection.Group, []member, error) {
	uplinks := map[string]*uplink{}
	for _, s := range c.registry.online() {
		uplinks[s.node.id] = s
		in.Eligible = append(in.Eligible, selection.Candidate{ID: s.node.id, Operator: s.Peer.Operator, Delegate: s.isDelegate()})
	}
	var group selection.Group
	var err error
	for ; ; avoid = avoid[:len(avoid)-1] {
		preferred := in
		preferred.Excluded = slices.Concat(in.Excluded, avoid)
		if group, err = selection.Draw(c.vrfKey, preferred); err == nil || len(avoid) == 0 {
			break
		}
	}
	if short, ok := errors.AsType[*selection.InsufficientError](err); ok {
		return group, nil, api.Errorf(api.InsufficientNodes, "%v", short)
	}
	members := make([]member, len(group.Nodes))
	for i, id := range group.Nodes {
		members[i] = uplinks[id].at(mpc.Index(i + 1))
	}
	return group, members, err
}

// takeSeats assigns the job, and returns the members' replies and their seat keys.
func (k *keygen) takeSeats(ctx context.Context, assign order) ([]link.Reply, []api.Bytes, error) {
	replies, err := k.ask(ctx, k.members, k.patience, assign)
	if err != nil {
		return nil, nil, err
	}
	seatKeys := make([]api.Bytes, len(replies))
	for i, reply := range replies {
		if _, err := seat.ParsePublic(reply.SeatKey); err != nil {
			return nil, nil, fault(k.members[i].seat, "a seat key is invalid: %w", err)
		}
		seatKeys[i] = reply.SeatKey
	}
	return replies, seatKeys, nil
}

// claims returns the devices' claims to their seats, from the replies of takeSeats.
// A false one would otherwise look like the fault of the nodes that refuse it.
func (k *keygen) claims(r *api.Request, replies []link.Reply, seatKeys []api.Bytes) (claims []api.Signed, err error) {
	first := len(replies) - k.sharing.User.Devices
	for _, reply := range replies[first:] {
		if reply.Signed != nil {
			claims = append(claims, *reply.Signed)
		}
	}
	devices := api.DeviceRoster{Request: r, KeyID: k.policy.KeyID, SeatKeys: seatKeys[first:]}
	if err := devices.Verify(k.verifier, claims, time.Now(), nil); err != nil {
		return nil, api.Errorf(api.Forbidden, "%v", err)
	}
	return claims, nil
}

// deal has the dealers deal to a roster, and returns what starts the new seats.
func (k *keygen) deal(ctx context.Context, present *group, dealers []member, seatKeys []api.Bytes, change link.Change) (link.Start, error) {
	change.Dealers = seatsOf(dealers)
	deal := link.Deal{Job: k.sharing.ID, Kind: k.sharing.Plan.Kind, KeyID: k.policy.KeyID, Sharing: present.sharing, SeatKeys: seatKeys, Change: change}
	toDevices := same(deal)
	// Nodes do not learn who the new holders are, unless they have to.
	change.Offers, change.Claims, change.Previous = nil, nil, api.Digest{}
	if !k.sharing.Plan.BySteward {
		deal.Change = change
	}
	toNodes := same(deal)
	replies, err := k.ask(ctx, dealers, k.patience, func(m member) *link.Command {
		if m.node == nil {
			return toDevices(m)
		}
		return toNodes(m)
	})
	start := link.Start{Job: k.sharing.ID, SeatKeys: seatKeys, Change: &change}
	for i, reply := range replies {
		if len(reply.Dealing) > maxMessageSize {
			return start, fault(dealers[i].seat, "a dealing is too long")
		}
		start.Dealings = append(start.Dealings, reply.Dealing)
	}
	return start, err
}

// generate runs the protocol, up to where every member has the same key on disk.
func (k *keygen) generate(ctx context.Context, start link.Start) error {
	run, err := k.relay(ctx, k.sharing.ID, k.members, k.patience, same(start))
	if err != nil {
		return err
	}
	if odd := minority(k.members, func(i, j int) bool { return bytes.Equal(run.last[i].Key, run.last[j].Key) }); odd != nil {
		return &failure{cause: errors.New("the members made different keys"), accused: odd}
	}
	key, err := scheme.ParseKey(run.last[0].Key)
	if err != nil {
		return &failure{cause: err, faulty: seatsOf(k.members)}
	}
	plan := &k.sharing.Plan
	if key.Threshold() != plan.T || len(key.Seats()) != len(k.members) ||
		!bytes.Equal(key.Context(), link.SharingContext(k.policy, k.sharing.ID, plan.Request)) {
		return &failure{cause: errors.New("the members made a key that was not asked for"), faulty: seatsOf(k.members)}
	}
	for _, reply := range run.last {
		plan.Confirmations = append(plan.Confirmations, reply.Confirmation)
	}
	if err := key.VerifyConfirmations(link.Raw(plan.Confirmations)); err != nil {
		return protocolFailure(err)
	}
	k.sharing.Public = key.Bytes()
	return nil
}

// commit passes the point of no return, and has the members activate their
// shares. If one is lost just now, the sharing waits for it to come back. An
// old key's present sharing signs until then, and is wiped only afterwards.
func (k *keygen) commit(ctx context.Context, approval *api.Signed) (*store.Key, error) {
	if err := k.activateUserSeats(ctx); err != nil {
		return nil, err
	}
	if err := k.Store.Commit(ctx, k.sharing, approval, k.CollectWithin); err != nil {
		return nil, err
	}
	settled, err := k.chase(ctx, k.policy, k.sharing, "", k.patience)
	if err != nil {
		return nil, err
	}
	if settled.Sharing.State != store.Whole && settled.Sharing.State != store.Retired {
		return nil, errUnfinished
	}
	return settled.Key, nil
}

// activateUserSeats comes before the point of no return, because a device or a
// delegate that is lost cannot be waited for. A failure here is not retried: a
// device that has activated a share of one key takes none of another.
func (k *keygen) activateUserSeats(ctx context.Context) error {
	members := k.members[len(k.sharing.OfNodes()):]
	if len(members) == 0 {
		return nil
	}
	l, err := k.ledgerOf(ctx, k.policy, k.sharing)
	if err != nil {
		return err
	}
	replies, err := k.ask(ctx, members, k.patience, same(l.commit()))
	if failed, ok := errors.AsType[*failure](err); ok {
		return keygenFailed(failed)
	}
	for i, reply := range replies {
		seat := &k.sharing.Seats[members[i].seat-1]
		move := store.Move{Seat: seat.Index, From: store.Activating}
		if err := l.accept(&move, reply); err != nil {
			return keygenFailed(&failure{cause: err, device: members[i].node == nil})
		}
		seat.State, seat.Attestation, seat.Activation = move.To, move.Attestation, move.Activation
	}
	return err
}

var errUnfinished = api.Errorf(api.DKGFailed,
	"a node was lost in the last step; the operation will complete by itself when the node returns")

// finish closes an attempt: it keeps the members' score and, if the attempt
// failed before its commit, has them discard what they stored.
func (k *keygen) finish(ctx context.Context, err error) {
	keepScore(k.members, err)
	if err == nil {
		return
	}
	k.Log.Warn("an attempt to make shares failed",
		"key", k.sharing.KeyID, "kind", k.sharing.Plan.Kind, "nodes", k.sharing.Nodes(), "error", err)
	ctx, cancel := lasting(ctx)
	defer cancel()
	k.warn(ctx, "recording a failed job", k.Store.Fail(ctx, k.sharing.KeyID, k.sharing.ID, k.sharing.Deadline))
	if !errors.Is(err, errUnfinished) {
		k.tell(k.members[len(k.members)-k.sharing.User.Devices:], link.Discard{KeyID: k.sharing.KeyID, Sharing: k.sharing.ID})
	}
	k.background("discarding shares", func(ctx context.Context) error { return k.chaseByID(ctx, k.sharing.ID, "") })
}

// nodesIn returns the ids of the members' nodes that a failure involves. The
// accused come before their accuser, who more often is only the first to notice.
func nodesIn(members []member, f *failure) (ids []string) {
	for _, seat := range slices.Concat(f.silent, f.accused, f.faulty) {
		i := slices.IndexFunc(members, func(m member) bool { return m.seat == seat && m.node != nil })
		if i >= 0 && !slices.Contains(ids, members[i].node.id) {
			ids = append(ids, members[i].node.id)
		}
	}
	return ids
}

// retry calls try for each attempt that a request may have, while they fail
// through their members (§14.2). Each try is told which nodes to avoid, and
// returns its own members.
func retry[T any](ctx context.Context, try func(attempt int, avoid []string) (T, []member, error)) (T, error) {
	var avoid []string
	for attempt := 1; ; attempt++ {
		result, members, err := try(attempt, avoid)
		failed, retriable := errors.AsType[*failure](err)
		if !retriable {
			return result, err
		}
		if attempt == selection.MaxAttempts || failed.lostDevice() || ctx.Err() != nil {
			return result, keygenFailed(failed)
		}
		avoid = nodesIn(members, failed)
	}
}

func keygenFailed(f *failure) error {
	return api.Errorf(api.DKGFailed, "making the key's shares failed: %s", f.summary())
}
