foreach(example wrap_model own_attack own_defense own_game)
  add_executable(${example} ${example}.cpp)
  r2b2_configure(${example})
endforeach()
add_executable(audit project/audit.cpp)
r2b2_configure(audit)
target_link_libraries(audit PRIVATE R2B2::torch R2B2::evaluation)
target_link_libraries(wrap_model PRIVATE R2B2::torch R2B2::defense)
target_link_libraries(own_attack PRIVATE R2B2::torch R2B2::evaluation)
target_link_libraries(own_defense PRIVATE R2B2::torch R2B2::evaluation)
target_link_libraries(own_game PRIVATE R2B2::method)

set(shipped ${PROJECT_SOURCE_DIR}/models/pretrained/fashion-mnist)
add_test(NAME example.wrap_model COMMAND wrap_model
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/models/pretrained)
set_tests_properties(example.wrap_model PROPERTIES PASS_REGULAR_EXPRESSION "^label 9\n$")
add_test(NAME example.own_attack COMMAND own_attack ${shipped}-classifier.pt)
set_tests_properties(example.own_attack PROPERTIES
  PASS_REGULAR_EXPRESSION "square against none: [1-9].*brighten against none")
add_test(NAME example.own_defense COMMAND own_defense ${shipped}-classifier.pt)
set_tests_properties(example.own_defense PROPERTIES
  PASS_REGULAR_EXPRESSION "bare: clean 1, robust 0.[1-4]\ndefended: clean 1, robust 0.[5-9]")
add_test(NAME example.own_game COMMAND own_game)
set_tests_properties(example.own_game PROPERTIES
  PASS_REGULAR_EXPRESSION "met at 0.[23].*told 20 rounds")
