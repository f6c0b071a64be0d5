package coordinator

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
)

// A device has no link, and each of its requests may reach another coordinator
// than the one that runs its session. So commands and replies go through the
// database. They hold the user's request, which may not be stored (§24), and so
// are sealed under the device's token.

// longestPoll is how long a device's request waits for its next command.
const longestPoll = 5 * time.Second

// A mailbox is the two directions between a session and one of its devices.
type mailbox struct {
	*Coordinator
	key               *sealing.Key
	commands, replies []byte // the boxes' names
}

// mailbox finds the box that a token opens. For another account, or another
// session, that is a box that was never made.
func (c *Coordinator) mailbox(account, sessionID string, token []byte) (mailbox, error) {
	key, err := sealing.DeriveKey(token, "manyhands/v1/mail/"+account+"/"+sessionID)
	if err != nil {
		return mailbox{}, err
	}
	commands, replies := key.Secret("commands"), key.Secret("replies")
	return mailbox{c, key, commands[:], replies[:]}, nil
}

func (m mailbox) seal(box []byte, number int, expiry time.Time, content []byte) store.Letter {
	return store.Letter{Box: box, Number: number, ExpiresAt: expiry, Sealed: m.key.Seal(content, box, []byte(strconv.Itoa(number)))}
}

func (m mailbox) open(l store.Letter) ([]byte, error) {
	return m.key.Open(l.Sealed, l.Box, []byte(strconv.Itoa(l.Number)))
}

func (m mailbox) send(ctx context.Context, l store.Letter) (first bool, err error) {
	defer m.bells.ring(l.Box)
	return m.Store.Post(ctx, l)
}

// await returns the first letter in a box from the given number on. It hears at
// once of one that this coordinator posts, and has to look for the others'.
func (m mailbox) await(ctx context.Context, box []byte, from int) ([]byte, error) {
	bell, stop := m.bells.listen(box)
	defer stop()
	for wait := 10 * time.Millisecond; ; wait = min(wait*3/2, 500*time.Millisecond) {
		letter, err := m.Store.Letter(ctx, box, from)
		if err == nil {
			return m.open(letter)
		}
		if !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-bell:
		case <-time.After(wait):
		}
	}
}

// A device is the session's end of a mailbox.
type device struct {
	mailbox
	token  api.Bytes
	ctx    context.Context // the session's
	expiry time.Time       // of its letters
	sent   atomic.Int64
	// holds is what the device said it has when it joined, by sharing id.
	holds map[string]link.Held
}

func (c *Coordinator) newDevice(ctx context.Context, r *api.Request, expiry time.Time) (d *device, err error) {
	d = &device{token: make(api.Bytes, api.JoinTokenSize), ctx: ctx, expiry: expiry}
	_, _ = rand.Read(d.token) // it never fails
	d.mailbox, err = c.mailbox(r.Account, api.SessionID(r.Hash), d.token)
	return d, err
}

func (d *device) letter(command link.Received) (store.Letter, error) {
	turn := api.Turn{Number: int(d.sent.Add(1)), Type: string(command.Type), Command: command.Payload}
	content, err := json.Marshal(turn)
	return d.seal(d.commands, turn.Number, d.expiry, content), err
}

// write posts a command, and returns its number.
func (d *device) write(command link.Received) (int, error) {
	letter, err := d.letter(command)
	if err == nil {
		_, err = d.send(d.ctx, letter)
	}
	return letter.Number, err
}

// read waits for the reply to a command.
func (d *device) read(ctx context.Context, number int) (reply link.Reply, err error) {
	content, err := d.await(ctx, d.replies, number)
	if err == nil {
		err = link.Received{Payload: content}.Decode(&reply)
	}
	return reply, err
}

// post implements [endpoint].
func (d *device) post(frame link.Frame, deliver func(link.Reply, error)) (forget func()) {
	number, err := d.write(frame.Received)
	if err != nil {
		deliver(link.Reply{}, err)
		return func() {}
	}
	ctx, cancel := context.WithCancel(d.ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		if reply, err := d.read(ctx, number); ctx.Err() == nil || d.ctx.Err() != nil {
			deliver(reply, err)
		}
	})
	return func() {
		cancel()
		reading.Wait()
	}
}

// close leaves nothing in the mailbox but the session's outcome.
func (d *device) close(ctx context.Context, outcome link.Outcome) error {
	last, err := link.Unsigned(outcome)
	if err != nil {
		return err
	}
	letter, err := d.letter(last)
	if err != nil {
		return err
	}
	defer d.bells.ring(d.commands)
	return d.Store.PostLast(ctx, letter, d.replies)
}

var errNoSession = api.Errorf(api.NotFound, "this account has no such session; it may have expired")

// join serves a device: it takes the reply to one command, and waits for the next.
// To repeat a request does no harm.
func (c *Coordinator) join(ctx context.Context, r *api.Request) (*api.Turn, error) {
	m, err := c.mailbox(r.Account, r.SessionID, r.Join.Token)
	if err != nil {
		return nil, err
	}
	last, err := c.Store.Letter(ctx, m.commands, r.Join.Answered)
	if errors.Is(err, store.ErrNotFound) {
		return nil, errNoSession
	}
	if err == nil && last.Number == r.Join.Answered && r.Join.Reply != nil {
		err = m.answer(ctx, last, r.Join.Reply)
	}
	if err != nil {
		return nil, err
	}
	polling, cancel := context.WithTimeout(ctx, longestPoll)
	defer cancel()
	turn := new(api.Turn)
	content, err := m.await(polling, m.commands, r.Join.Answered+1)
	if err == nil {
		return turn, json.Unmarshal(content, turn)
	}
	if polling.Err() != nil {
		return turn, ctx.Err()
	}
	return nil, err
}

func (m mailbox) answer(ctx context.Context, command store.Letter, reply []byte) error {
	// The first reply is kept for as long as the other devices take to join.
	const longestFirst = 4 << 10
	var turn api.Turn
	if content, err := m.open(command); err != nil || json.Unmarshal(content, &turn) != nil || turn.Type == string(link.TypeOutcome) {
		return errNoSession
	}
	if command.Number == 1 && len(reply) > longestFirst {
		return api.Errorf(api.PayloadTooLarge, "the reply to an invitation is larger than %d bytes", longestFirst)
	}
	first, err := m.send(ctx, m.seal(m.replies, command.Number, command.ExpiresAt, reply))
	if first || err != nil {
		return err
	}
	earlier, err := m.Store.Letter(ctx, m.replies, command.Number)
	if errors.Is(err, store.ErrNotFound) {
		return nil // the session has just ended
	}
	if err != nil {
		return err
	}
	if content, err := m.open(earlier); err != nil || !bytes.Equal(content, reply) {
		return api.Errorf(api.Forbidden, "another device has joined with this token")
	}
	return nil
}

// bells wake those in this process who wait at a box.
type bells struct {
	mu      sync.Mutex
	waiting map[string]map[chan struct{}]bool
}

func (b *bells) listen(box []byte) (bell chan struct{}, stop func()) {
	name, bell := string(box), make(chan struct{}, 1)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting == nil {
		b.waiting = map[string]map[chan struct{}]bool{}
	}
	if b.waiting[name] == nil {
		b.waiting[name] = map[chan struct{}]bool{}
	}
	b.waiting[name][bell] = true
	return bell, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if delete(b.waiting[name], bell); len(b.waiting[name]) == 0 {
			delete(b.waiting, name)
		}
	}
}

func (b *bells) ring(box []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for bell := range b.waiting[string(box)] {
		select {
		case bell <- struct{}{}:
		default:
		}
	}
}
