package scheme

// Check tests a share that someone else has made against its own key. It costs
// far more than [LoadShare].
func (s *Share) Check() error { return s.held.Check() }
