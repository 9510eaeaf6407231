add_executable(freemessage_draw_limit draw_limit.cpp)
target_link_libraries(freemessage_draw_limit PRIVATE freemessage freemessage_options)

add_executable(freemessage_evaluator evaluator.cpp)
target_link_libraries(freemessage_evaluator PRIVATE freemessage freemessage_options)

add_executable(freemessage_fast_words fast_words.cpp)
target_link_libraries(freemessage_fast_words PRIVATE freemessage_options)

# Built as a user would build it: for this machine, with the compiler's own defaults.
find_package(OpenMP REQUIRED COMPONENTS CXX)
add_executable(freemessage_yardstick peers/yardstick.cpp)
target_compile_options(freemessage_yardstick PRIVATE -O3 -march=native -Wall -Wextra)
target_link_libraries(freemessage_yardstick PRIVATE OpenMP::OpenMP_CXX)

set_target_properties(freemessage_draw_limit freemessage_evaluator freemessage_fast_words freemessage_yardstick PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bench)
