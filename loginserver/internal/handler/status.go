package handler

import "net/http"

func (s *Server) status(w http.ResponseWriter, r *http.Request) {
	if wantsJSON(r) {
		s.statusJSON(w, r)
	} else {
		s.statusPage(w, r)
	}
}

func (s *Server) statusPage(w http.ResponseWriter, r *http.Request) {
	v, err := s.greet(w, r)
	if err != nil {
		s.refuse(w, r, s.outage(w, r, err))
		return
	}
	render(s, w, r, http.StatusOK, "status", v.status())
}

func (s *Server) statusJSON(w http.ResponseWriter, r *http.Request) {
	v, err := s.identifyFor(r, s.readDemand(r))
	if err != nil {
		s.outageJSON(w, r, err)
		return
	}
	s.writeStatus(w, r, http.StatusOK, v, "")
}

// writeStatus tends the visitor's cookies and answers with their state.
func (s *Server) writeStatus(w http.ResponseWriter, r *http.Request, code int, v *visitor, remark string) {
	if err := s.tendCookies(w, v); err != nil {
		s.outageJSON(w, r, err)
		return
	}
	status := v.status()
	status.Error = remark
	writeJSON(w, code, status)
}
