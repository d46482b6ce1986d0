# Some functions of survey and survival are not generic, and reach ours only through what they call:
# rake(), svyciprop(), regTermTest(), cox.zph() and those that ask for a model frame. Only the call
# stack can tell them apart, and only this file searches it. choice_of() also finds its caller's
# defaults here.

# The outermost running call that `is_wanted`, with its function as `fun`, its `call` and its `env`.
# NULL if there is none.
find_frame <- function(is_wanted) {
  for (number in seq_len(sys.nframe())) {
    frame <- list(fun = sys.function(number), call = sys.call(number), env = sys.frame(number))
    if (is_wanted(frame)) {
      return(frame)
    }
  }
}

frame_of <- function(fun) find_frame(function(frame) identical(frame$fun, fun))

# The function that is running in `env`, or NULL.
function_in <- function(env) {
  force(env)
  find_frame(function(frame) identical(frame$env, env))$fun
}
