/* From corosync's configuration to the keys that fence_scsi would use. */
#include <string.h>

#include "fence/cluster.h"
#include "unit/unit.h"

static const char conf[] = "# totem {\n"
                           "totem {\n"
                           "\tinterface {\n"
                           "\t\tcluster_name: decoy\n"
                           "\t}\n"
                           "\tcluster_name :  mycluster \n"
                           "}\n"
                           "nodelist{\n"
                           "  node {\n"
                           "    nodeid: 7\n"
                           "  }\n"
                           "  node {\n"
                           "    ring0_addr: node2\n"
                           "    ring1_addr: fe80::1\n"
                           "  }\n"
                           "  node {\n"
                           "    # name: node4\n"
                           "    name: node2\n"
                           "  }\n"
                           "}\n";

static uint64_t key_of(const struct cluster *cluster, enum key_method method, const char *node)
{
    uint64_t key = 0;
    return node_key(cluster, method, node, &key, NULL) == HF_OK ? key : 0;
}

START_TEST(a_position_counts_every_node_and_a_name_beats_an_address)
{
    AUTO_CLUSTER struct cluster cluster = {0};
    AUTO_FREE char *text = strdup(conf);
    ck_assert_int_eq(cluster_parse_conf(&cluster, text, "conf", NULL), HF_OK);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_POSITION, "node2"), 0x6c9d0002);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_POSITION, "fe80::1"), 0x6c9d0001);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_POSITION, "node4"), 0);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_POSITION, "node"), 0);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_HASH, "node2"), 0x6c9d7888);
}

START_TEST(the_running_configuration_is_read)
{
    char text[] = "totem.cluster_name (str) = mycluster\n"
                  "nodelist.local_node_pos (u32) = 0\n"
                  "nodelist.node.1.name (str) = twin\n"
                  "nodelist.node.10.name (str) = node.a\n"
                  "nodelist.node.10.nodeid (u32) = 3\n"
                  "nodelist.node.2.name (str) = twin\n";
    AUTO_CLUSTER struct cluster cluster = {0};
    ck_assert_int_eq(cluster_parse_cmap(&cluster, text, NULL), HF_OK);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_POSITION, "node.a"), 0x6c9d0010);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_POSITION, "twin"), 0);
    ck_assert_int_ne(node_keys_check(&cluster, KEY_BY_POSITION, NULL), HF_OK);

    char huge[] = "nodelist.node.4000000000.name (str) = x\n";
    ck_assert_int_eq(cluster_parse_cmap(&cluster, huge, NULL), HF_ERR_USAGE);
}

START_TEST(a_name_that_is_no_nodes_has_no_hash)
{
    char named[] = "totem.cluster_name (str) = mycluster\n"
                   "nodelist.node.0.name (str) = node2\n"
                   "nodelist.node.0.ring0_addr (str) = ::2\n";
    AUTO_CLUSTER struct cluster cluster = {0};
    ck_assert_int_eq(cluster_parse_cmap(&cluster, named, NULL), HF_OK);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_HASH, "node2"), 0x6c9d7888);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_HASH, "Node2"), 0);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_HASH, "::2"), 0);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_HASH, "node1"), 0);

    char nameless[] = "nodelist.node.1.ring0_addr (str) = ::1\n";
    ck_assert_int_eq(cluster_parse_cmap(&cluster, nameless, NULL), HF_OK);
    ck_assert_uint_eq(key_of(&cluster, KEY_BY_HASH, "node1"), 0x6c9d1645);
}

START_TEST(a_file_that_could_give_a_wrong_key_is_refused)
{
    static const char *const cases[][2] = {
        {"totem {\ncluster_name: \"c\"\n}\n", "line 2: the value of cluster_name has quotes"},
        {"nodelist {\nnode {\nname: a # b\n}\n}\n", "line 3"},
        {"nodelist {\nnode { name: a }\n}\n", "line 2"},
        {"nodelist\n{\n}\n", "line 1"},
        {"\n{\n", "line 2"},
        {"}\n", "line 1"},
        {"nodelist {\nnode {\n}\n", "ends inside its section nodelist"},
    };
    AUTO_CLUSTER struct cluster cluster = {0};
    AUTO_FREE char *text = strdup(cases[_i][0]);
    struct hf_error error;
    ck_assert_int_eq(cluster_parse_conf(&cluster, text, "conf", &error), HF_ERR_USAGE);
    ck_assert_msg(strstr(error.message, cases[_i][1]), "%s", error.message);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_position_counts_every_node_and_a_name_beats_an_address);
    tcase_add_test(tests, the_running_configuration_is_read);
    tcase_add_test(tests, a_name_that_is_no_nodes_has_no_hash);
    tcase_add_loop_test(tests, a_file_that_could_give_a_wrong_key_is_refused, 0, 7);
}
