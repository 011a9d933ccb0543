! Job search after McCall (1970). Each month an unemployed worker gets an offer with probability `arrival`,
! uniform between 0 and `top_wage`, and keeps an accepted job for ever.
program job_search
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  real(dp) :: benefit, arrival, top_wage, discount, reservation, previous, hazard
  integer :: iteration, unit

  benefit = value_of("benefit")
  arrival = value_of("arrival")
  top_wage = value_of("top_wage")
  discount = value_of("discount")
  if (benefit >= top_wage) error stop "no offer is worth taking"

  ! The Bellman equation of the unemployed, in terms of the wage that makes them indifferent.
  reservation = benefit
  do iteration = 1, 100000
    previous = reservation
    reservation = (1 - discount) * benefit + discount * (previous + arrival * surplus(previous))
    if (abs(reservation - previous) <= 1e-14_dp * top_wage) exit
  end do
  if (iteration > 100000) error stop "the value function did not converge"
  reservation = max(reservation, 0.0_dp)
  hazard = arrival * (1 - reservation / top_wage)

  open (newunit=unit, file="moments.txt", action="write")
  write (unit, *) "mean_duration", 1 / hazard
  write (unit, *) "share_over_a_year", (1 - hazard)**12
  write (unit, *) "mean_wage", (reservation + top_wage) / 2
  write (unit, *) "sd_wage", (top_wage - reservation) / sqrt(12.0_dp)
  close (unit)

contains

  ! The mean of max(offer - wage, 0).
  real(dp) function surplus(wage)
    real(dp), intent(in) :: wage
    surplus = (top_wage - max(wage, 0.0_dp))**2 / (2 * top_wage) + max(-wage, 0.0_dp)
  end function

  ! A line is split at its last blank, since `read (unit, *)` would stop at the comma in a name like sigma[1,0].
  real(dp) function value_of(name)
    character(*), intent(in) :: name
    character(200) :: line
    integer :: file, blank

    open (newunit=file, file="parameters.txt", action="read", status="old")
    do
      read (file, "(a)") line
      blank = index(trim(line), " ", back=.true.)
      if (line(:blank) == name) exit
    end do
    close (file)
    read (line(blank:), *) value_of
  end function

end program
